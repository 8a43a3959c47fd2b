"""The best rates, where their proportions are free."""
