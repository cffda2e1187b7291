"""One point of a path to estimates, errors, tests and fit measures."""
