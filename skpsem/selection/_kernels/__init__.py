"""The searches over models on a quadratic loss, compiled."""
