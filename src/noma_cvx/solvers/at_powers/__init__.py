"""The best order and rates at given powers."""
