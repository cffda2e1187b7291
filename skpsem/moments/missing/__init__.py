"""The saturated moments of rows with gaps."""
