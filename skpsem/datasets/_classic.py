"""The data sets that ship with the package."""

from importlib.resources import files

import pandas as pd


def load_holzinger_swineford() -> pd.DataFrame:
    """Load the mental ability tests of 301 pupils in two schools.

    The data are those of Holzinger and Swineford (1939), in the nine-test subset of Jöreskog
    (1969), as distributed with lavaan (Rosseel 2012).

    Returns
    -------
    X : DataFrame of shape (301, 15)
        ``id``, ``sex``, ``ageyr``, ``agemo``, ``school``, ``grade`` (one gap), and the tests:
        ``x1`` to ``x3`` are visual, ``x4`` to ``x6`` textual, and ``x7`` to ``x9`` of speed.

    References
    ----------
    Jöreskog, K. G. (1969). A general approach to confirmatory maximum likelihood factor
    analysis. *Psychometrika*, 34(2), 183-202.

    Examples
    --------
    >>> load_holzinger_swineford().shape
    (301, 15)
    """
    return _read("holzinger_swineford.csv")


def load_political_democracy() -> pd.DataFrame:
    """Load measures of democracy and industrialization in 75 developing countries.

    The data are those of Bollen (1989), as distributed with lavaan (Rosseel 2012).

    Returns
    -------
    X : DataFrame of shape (75, 11)
        ``y1`` to ``y4`` rate democracy in 1960 and ``y5`` to ``y8`` in 1965; ``x1`` to ``x3``
        measure industrialization in 1960.

    References
    ----------
    Bollen, K. A. (1989). *Structural Equations with Latent Variables*. Wiley.

    Examples
    --------
    >>> load_political_democracy().shape
    (75, 11)
    """
    return _read("political_democracy.csv")


def _read(name: str) -> pd.DataFrame:
    with files("skpsem.datasets").joinpath(name).open("rb") as file:
        return pd.read_csv(file)
