"""Frozen declarations, file splitting, orders, constraint rows and the SINR recheck."""
