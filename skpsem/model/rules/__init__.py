"""The rules that complete a model's text: defaults, equalities and each kind of variable."""
