"""Frames to coded rows, and the design by which they were sampled. Knows no model."""
