"""Starting values: is the default fit as good as one started at the truth?

Each sample has its own true values, and 100, 200 or 500 rows in each group. It counts if the fit
from the truth converges without an identification warning. The default fit is worse if its
chi-square is higher by more than 0.02 plus 0.2%. It has warned if it does not converge, is called
unidentified or improper, or is refused. Those that are better count as good too. The exit status
is 1 if any fit is worse in silence, if more than 1 in 500 are worse, or if no sample of a family
counts.

    python benchmarks/starts.py --samples 200
    python benchmarks/starts.py growth twins --list

`families.draw(family, seed)` returns the model, data, options and started model of a miss.
"""

import argparse
import sys
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from families import FAMILIES, draw
from joblib import parallel_config
from populations import as_markdown
from replications import replicate

from skpsem import PenalizedSEM
from skpsem.exceptions import IdentificationWarning, ImproperSolutionWarning, SEMError

VERDICTS = GOOD, WARNED, SILENT = "As good", "Worse, with a warning", "Worse, in silence"


class Outcome(NamedTuple):
    chisq: float
    is_sound: bool  # converged and identified
    is_proper: bool


def fit(model, X, options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            sem = PenalizedSEM(model, **options).fit(X)
        except SEMError:
            return Outcome(np.inf, False, False)
    is_unidentified, is_improper = (
        any(issubclass(warning.category, category) for warning in caught)
        for category in (IdentificationWarning, ImproperSolutionWarning)
    )
    chisq = len(X) * sem.path_["loss"].iloc[0]
    return Outcome(chisq, sem.converged_ and not is_unidentified, not is_improper)


def is_worse(chisq, other):
    return not chisq <= 0.02 + 1.002 * other


def judge(family, seed):
    """Fit one sample twice. The verdict is None if the sample does not count."""
    model, X, options, started = draw(family, seed)
    best, default = fit(started, X, options), fit(model, X, options)
    if not best.is_sound:
        verdict = None
    elif not is_worse(default.chisq, best.chisq):
        verdict = GOOD
    else:
        verdict = SILENT if default.is_sound and default.is_proper else WARNED
    return family, seed, verdict, default.chisq, best.chisq


def count(family, fits):
    counts = {verdict: int((fits["verdict"] == verdict).sum()) for verdict in VERDICTS}
    good = fits[fits["verdict"] == GOOD]
    # Where the default fit often beats it, the fit from the truth is a poor yardstick.
    better = {"Better": sum(map(is_worse, good["best"], good["chisq"]))}
    return (
        {"Family": family, "Samples": len(fits), "Counted": sum(counts.values())} | counts | better
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="beginnings of families' names (default: all)")
    parser.add_argument("--samples", type=int, default=200, help="for each family")
    parser.add_argument("--list", action="store_true", help="print each miss's family and seed")
    parser.add_argument("--serial", action="store_true", help="use one core")
    options = parser.parse_args()
    for name in options.names:
        if not any(family.startswith(name) for family in FAMILIES):
            parser.error(f"no family begins with {name!r}; choose from {', '.join(FAMILIES)}")
    families = [family for family in FAMILIES if family.startswith(tuple(options.names) or "")]

    records = []
    with parallel_config("sequential" if options.serial else "loky"):
        for family in families:
            records += replicate(partial(judge, family), options.samples)
    fits = pd.DataFrame(records, columns=["family", "seed", "verdict", "chisq", "best"])
    total = count("All", fits)
    rows = [count(*of_family) for of_family in fits.groupby("family", sort=False)]
    print(as_markdown(pd.DataFrame([*rows, total])))
    print(f"\nAs good in {total[GOOD] / max(total['Counted'], 1):.2%} of the counted samples.")
    if options.list:
        for miss in fits[fits["verdict"].isin([WARNED, SILENT])].itertuples():
            figures = f"{miss.chisq:.2f} for {miss.best:.2f}"
            print(f"{miss.family}, seed {miss.seed}: {figures}. {miss.verdict}.")
    is_untried = any(not row["Counted"] for row in rows)
    return int(total[SILENT] > 0 or total[WARNED] > total["Counted"] / 500 or is_untried)


if __name__ == "__main__":
    sys.exit(main())
