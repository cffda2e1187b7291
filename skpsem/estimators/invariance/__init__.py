"""`MeasurementInvariance` and `invariance_table`, for groups and for occasions."""
