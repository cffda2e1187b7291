"""Moments of the outcomes given the covariates."""
