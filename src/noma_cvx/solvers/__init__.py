"""The methods that find an optimum and its bounds."""
