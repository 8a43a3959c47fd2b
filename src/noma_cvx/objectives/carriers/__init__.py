"""Every objective over several carriers: the search, and the answer carrier by carrier."""
