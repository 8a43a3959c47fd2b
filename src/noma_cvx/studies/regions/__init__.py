"""Rate regions and their boundaries."""
