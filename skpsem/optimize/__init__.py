"""A model, a sample and a method to a path of estimates."""
