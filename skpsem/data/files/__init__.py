"""Data files, as researchers keep them, to data frames."""
