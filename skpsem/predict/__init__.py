"""What a fitted model says of rows: their likelihood, their factors, and new ones."""
