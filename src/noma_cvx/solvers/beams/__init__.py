"""The compiled methods for one transmitter with antennas. Their kernels only propose points."""
