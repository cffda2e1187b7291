"""A model's text to statements."""
