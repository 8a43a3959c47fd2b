"""Decoding orders: how they are written, fitted to a system and listed."""
