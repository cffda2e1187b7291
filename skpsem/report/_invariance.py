"""The summary of a search for measurement invariance."""

import numpy as np
import pandas as pd

from skpsem._messages import counted, joined
from skpsem.invariance._aligned import LEVEL, AlignedSolution
from skpsem.invariance._solution import Solution
from skpsem.invariance._tables import incomparable
from skpsem.report._layout import Block
from skpsem.report._numbers import number

_ERRORS = {
    "average": "Errors allow for the selection, by averaging over the sets of deviations.",
    "bootstrap": "Errors are from the bootstrap, which repeats the whole analysis.",
    "naive": "Errors are from the delta method, and take the deviating items as given.",
    "none": "With these data errors need the rows, which the fit did not keep.",
}


def invariance_alerts(solution: Solution) -> list[Block]:
    notes = [] if solution.converged else ["NOT CONVERGED: the alignment reached no minimum."]
    if clauses := incomparable(solution):
        notes.append(f"NOT COMPARABLE: at least half of the items deviate for {joined(clauses)}.")
    return [Block(notes=notes, is_alert=True)] if notes else []


def factor_blocks(
    solution: Solution, estimates: pd.DataFrame, inference: str, level: float, digits: int
) -> list[Block]:
    copies = solution.copies
    scale = (
        "Means average 0, and the variances' geometric mean is 1."
        if solution.reference is None
        else f"The mean is 0 and the variance 1 in {copies.labels[solution.reference]}."
    )
    notes = [f"{scale} Intervals: {100 * level:g}%.", _ERRORS[inference]]
    if isinstance(solution, AlignedSolution):
        notes.insert(0, "By alignment. The fit above is that of the configural model.")
        if inference == "naive":
            notes[-1] = "Errors are from the delta method, through the alignment."
    blocks = [Block("Factor means and variances", notes=notes, is_heading=True)]
    header = [
        "",
        "rank",
        "(range)",
        "mean",
        "se",
        "lower",
        "upper",
        "if invariant",
        "variance",
        "se",
    ]
    columns = ["mean", "se", "lower", "upper", "invariant_mean", "variance", "variance_se"]
    for factor in copies.factors:
        own = estimates.loc[factor].sort_values("rank", kind="stable")
        ranks = own[["rank", "best_rank", "worst_rank"]].map(number, digits=0).to_numpy()
        rows = [
            [str(label), rank, f"({best}-{worst})", *(number(v, digits) for v in values)]
            for label, (rank, best, worst), values in zip(
                own.index, ranks, own[columns].to_numpy(), strict=True
            )
        ]
        blocks.append(Block(factor, rows, header, _movement(own, digits), "factors"))
    return blocks


def _movement(own: pd.DataFrame, digits: int) -> list[str]:
    moves = (own["mean"] - own["invariant_mean"]).abs()
    if not moves.max() >= 10.0**-digits:
        return []
    root = number(np.sqrt((moves**2).mean()), digits)
    return [
        f"Against full invariance the means move by {root} (root mean square), and most in "
        f"{moves.idxmax()}, by {number(moves.max(), digits)}."
    ]


def deviation_block(solution: Solution, digits: int) -> Block:
    copies, is_apart = solution.copies, np.nan_to_num(solution.deviations) != 0
    kinds = {
        "L": copies.is_loading,
        "T": copies.is_threshold,
        "I": copies.is_location & ~copies.is_threshold,
    }
    of_item = copies.left == np.arange(len(copies.items))[:, None]
    counts = {tag: (of_item & marks) @ is_apart for tag, marks in kinds.items()}
    sums = {
        tag: (of_item & marks) @ np.nan_to_num(solution.deviations) for tag, marks in kinds.items()
    }

    def cell(item: int, group: int) -> str:
        found = "".join(
            tag + "+-"[int(sums[tag][item, group] < 0)] for tag in kinds if counts[tag][item, group]
        )
        size = abs(solution.sizes[item, group])
        return (
            f"{found} {number(size, min(digits, 2))}" if found else "n/a" if np.isnan(size) else "."
        )

    rows = [
        [str(label), *(cell(item, group) for item in range(len(copies.items)))]
        for group, label in enumerate(copies.labels)
    ]
    n_apart, n_seen = (int(marks[copies.may_deviate].sum()) for marks in (is_apart, copies.is_seen))
    tests = []
    if isinstance(solution, AlignedSolution):
        tests = [f"Aligned parameters are tested against the invariant groups' mean, at {LEVEL}."]
    if not n_apart:
        return Block("Deviations", notes=[f"None among {counted(n_seen, 'parameter')}.", *tests])
    notes = [
        f"{n_apart:,} of {n_seen:,} parameters deviate: a loading (L), intercept (I) or thresholds "
        "(T), up or down. The size is how far the item's expected response is from the common one, "
        "in its standard deviations (root mean square)."
    ]
    if len(copies.labels) == 2:
        notes.append("The data cannot say which of two sides deviates, so each shows half.")
    return Block("Deviations", rows, ["", *copies.items], notes + tests)
