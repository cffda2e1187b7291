"""Measurement invariance: factor means on one scale, and the items that deviate from it."""
