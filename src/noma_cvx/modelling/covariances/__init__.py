"""The variables of a link with antennas."""
