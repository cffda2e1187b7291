"""A parameter table as a DataFrame, or as text for lavaan."""
