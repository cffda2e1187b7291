"""The probabilities of models, and the averages and selections that rest on them."""
