"""The variables of a linear link: one power for each codeword."""
