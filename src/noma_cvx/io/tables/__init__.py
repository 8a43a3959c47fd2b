"""Users' own channels, from any table or array, as problems to solve."""
