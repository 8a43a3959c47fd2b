"""The least powers of an order, derived as formulas."""
