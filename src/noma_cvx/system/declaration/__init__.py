"""The keys of a problem, how they are read, and `System`."""
