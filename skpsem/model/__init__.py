"""Text to statements to a parameter table. Knows no data."""
