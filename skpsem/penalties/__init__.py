"""The penalty functions, one in each file, and their sum over parameters."""
