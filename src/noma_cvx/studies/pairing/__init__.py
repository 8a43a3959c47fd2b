"""Many users, a few to a resource block."""
