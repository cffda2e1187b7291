"""Tests of fit, of nested models and of restrictions."""
