"""A point of the path to criteria, errors, tests, indices and scores."""
