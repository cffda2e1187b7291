"""X to a sample: columns, moments, missing data, ordinal items. Knows no model."""
