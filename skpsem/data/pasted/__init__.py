"""A correlation or covariance matrix, as text pasted from a paper, to numbers."""
