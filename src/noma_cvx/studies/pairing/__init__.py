"""Many users, two to a resource block."""
