"""Rows to sufficient statistics, and their sampling covariance. Knows no model."""
