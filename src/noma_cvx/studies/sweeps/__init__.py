"""Any verb over any keys."""
