"""A parameter table and a sample to a path of estimates."""
