"""What to refit next, and running it."""
