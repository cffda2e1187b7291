"""The reliability of each factor's sum score, and how well the factors can be told apart."""
