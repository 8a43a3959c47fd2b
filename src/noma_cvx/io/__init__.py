"""Problem files, tables of channels and saved results."""
