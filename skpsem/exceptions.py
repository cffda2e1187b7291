"""The errors and warnings of skpsem.

Every error is a :class:`ValueError`. Non-convergence warns with scikit-learn's
:class:`~sklearn.exceptions.ConvergenceWarning`.
"""

__all__ = [
    "DataError",
    "DataWarning",
    "GridWarning",
    "IdentificationWarning",
    "ImproperSolutionWarning",
    "ModelError",
    "ModelSyntaxError",
    "ModelWarning",
    "OptionError",
    "SEMError",
    "SEMWarning",
]


class SEMError(ValueError):
    """Base class of the errors."""


class ModelError(SEMError):
    """The model contradicts itself, or does not match the data's columns or groups."""


class ModelSyntaxError(ModelError):
    """The model's text cannot be read."""


class DataError(SEMError):
    """The data cannot be used as they are."""


class OptionError(SEMError):
    """An argument is invalid, or cannot be combined with another."""


class SEMWarning(UserWarning):
    """Base class of the warnings."""


class ModelWarning(SEMWarning):
    """The model's text may not mean what its author meant."""


class DataWarning(SEMWarning):
    """Rows were dropped, or the data may not be what the fit takes them for."""


class GridWarning(SEMWarning):
    """The grid of penalty levels may not hold the best one."""


class IdentificationWarning(SEMWarning):
    """The data do not determine some parameters of the selected model."""


class ImproperSolutionWarning(SEMWarning):
    """A variance is negative or at its bound, or a correlation is at or past 1."""
