"""What two users should cache, for the least mean delivery time."""
