"""The RAM algebra, compiled."""
