"""Thresholds and the correlations of the normal responses behind ordinal columns."""
