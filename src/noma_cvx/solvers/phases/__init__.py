"""The phases of a surface: a proof for up to three links, and a local search for any."""
