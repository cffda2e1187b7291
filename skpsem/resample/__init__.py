"""Refits on resamples: the bootstrap and stability selection."""
