"""`SemiConfirmatoryFA`, and the factor models that estimators write for their users."""
