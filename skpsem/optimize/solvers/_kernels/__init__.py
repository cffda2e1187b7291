"""The solvers, compiled."""
