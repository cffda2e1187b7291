"""The nested tests of measurement invariance."""
