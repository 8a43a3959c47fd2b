"""Who goes on which carrier, and with what power."""
