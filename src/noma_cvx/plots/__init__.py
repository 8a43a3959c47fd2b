"""Pictures of results. No mathematics."""
