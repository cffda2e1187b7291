"""`compare`."""

from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skpsem._parallel import single_threaded_blas
from skpsem.estimators._base import BaseSEM
from skpsem.exceptions import OptionError
from skpsem.inference.tests._comparison import comparison_table


@single_threaded_blas()
def compare(*fits: Any, test: str = "auto", names: list[str] | None = None) -> pd.DataFrame:
    """Test nested models against each other by their difference in chi-square.

    Parameters
    ----------
    *fits : PenalizedSEM or SemiConfirmatoryFA
        Two or more, fitted to the same data with the same loss.
    test : str, default="auto"
        ``"standard"`` for the plain difference, or a scaled test as in ``fit_measures``.
        ``"auto"`` scales it where the plain one is not valid even for normal data: under ULS,
        DWLS or a given weight, with two-stage missing data, and with survey weights.
    names : list of str, optional
        For the index, which is otherwise each fit's position among the arguments.

    Returns
    -------
    table : DataFrame
        ``df chisq chisq_diff df_diff pvalue aic bic``, fewest df first. Each row is tested
        against the one above it.

    References
    ----------
    Satorra, A. and Bentler, P. M. (2001). A scaled difference chi-square test statistic for
    moment structure analysis. *Psychometrika*, 66(4), 507-514.

    Examples
    --------
    >>> from skpsem import PenalizedSEM, compare
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()
    >>> text = "visual =~ x1 + x2 + x3; speed =~ x7 + x8 + x9"
    >>> small, large = (PenalizedSEM(text + more).fit(X) for more in ("", "; visual =~ x9"))
    >>> compare(small, large, names=["small", "large"])["chisq"].round(1).to_dict()
    {'large': 14.8, 'small': 47.4}
    """
    if len(fits) < 2 or not all(isinstance(fit, BaseSEM) for fit in fits):
        raise OptionError("compare takes two or more fitted estimators: compare(first, second).")
    names = None if names is None else list(names)
    if names is not None and len(names) != len(fits):
        raise OptionError(f"names must have one entry for each of the {len(fits)} fits.")
    for fit in fits:
        check_is_fitted(fit)
    designs = {(fit._fit.sample.coding.cluster, fit._fit.sample.coding.strata) for fit in fits}
    if len(designs) > 1:
        raise OptionError("These fits differ in their clusters or strata. Give all the same ones.")
    return comparison_table([fit._fit for fit in fits], test, names or list(range(len(fits))))
