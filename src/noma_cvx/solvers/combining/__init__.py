"""Receive antennas: a fixed point for single steps, and boxes of powers for the rest."""
