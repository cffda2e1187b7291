"""The scikit-learn classes: they validate, call the stages and store."""
