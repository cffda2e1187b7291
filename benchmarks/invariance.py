"""Factor means and deviating items over many groups: `python benchmarks/invariance.py`.

Each design has five or more items with loadings of 1, intercepts of 0 and residual variances of 1.
The error is the root mean square of the factor means about their average, on the scale of the
first group, beside that of the model that knows the odd items and that of alignment.
"""

import argparse
import sys
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from populations import as_markdown
from replications import replicate

from skpsem import MeasurementInvariance, Model, PenalizedSEM

MEANS, VARIANCES = np.array([0, 0.3, 1]), np.array([1, 1.5, 1.2])


@dataclass(frozen=True)
class Design:
    sizes: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    loadings: np.ndarray  # by group and item
    intercepts: np.ndarray
    cuts: tuple = ()

    @property
    def items(self):
        return [f"y{i + 1}" for i in range(self.loadings.shape[1])]

    @property
    def text(self):
        return "f =~ " + " + ".join(self.items)

    @property
    def options(self):
        return {"group": "g", "ordered": self.items if self.cuts else []}

    def draw(self, seed):
        random, g = np.random.default_rng(seed), np.repeat(np.arange(len(self.sizes)), self.sizes)
        factor = random.normal(self.means[g], np.sqrt(self.variances[g]))[:, None]
        values = random.normal(self.intercepts[g] + self.loadings[g] * factor)
        values = np.digitize(values, self.cuts) if self.cuts else values
        return pd.DataFrame(values, columns=self.items).assign(g=g)

    def is_odd(self, names):
        """Which of these parameters deviate, by group."""
        odd = {True: self.loadings != 1, False: self.intercepts != 0}
        return np.array([odd[name.endswith("<-f")][:, int(name[1]) - 1] for name in names])

    def true_model(self):
        """Equal labels for all but the odd parameters. The first group sets the scale."""

        def prefix(label, is_odd):
            return "c({})".format(",".join("NA" if odd else label for odd in is_odd))

        later = ",NA" * (len(self.sizes) - 1)
        lines = [f"f ~~ c(1{later})*f", f"f ~ c(0{later})*1"]
        for y, loadings, intercepts in zip(
            self.items, self.loadings.T, self.intercepts.T, strict=True
        ):
            lines.append(f"f =~ {prefix(f'l{y}', loadings != 1)}*{y}")
            if self.cuts:
                lines.append(f"{y} ~~ c(1{later})*{y}")
                lines += [
                    f"{y} | {prefix(f't{k}{y}', intercepts != 0)}*t{k + 1}"
                    for k in range(len(self.cuts))
                ]
            else:
                lines.append(f"{y} ~ {prefix(f'i{y}', intercepts != 0)}*1")
        return Model("\n".join(lines), std_lv=True, parameterization="theta")


def standard(n_groups, n):
    """Three kinds of group in turn, each with one odd loading and one odd intercept."""
    kind, loadings, intercepts = np.arange(n_groups) % 3, np.ones((3, 5)), np.zeros((3, 5))
    loadings[[0, 1, 2], [2, 4, 3]] = 1.4, 0.5, 0.3
    intercepts[[0, 1, 2], [4, 0, 1]] = 0.5, -0.5, 0.5
    return Design(
        np.full(n_groups, n), MEANS[kind], VARIANCES[kind], loadings[kind], intercepts[kind]
    )


def invariant(n_groups, n):
    design = standard(n_groups, n)
    return replace(design, loadings=np.ones((n_groups, 5)), intercepts=np.zeros((n_groups, 5)))


def unequal(n_groups, n, cuts=()):
    """Groups of n / 2 to 2 n rows. In each, three of nine items deviate, most of them upward."""
    random = np.random.default_rng(n_groups)
    loadings, intercepts = np.ones((n_groups, 9)), np.zeros((n_groups, 9))
    for group in range(n_groups):
        first, *others = (2 * group + np.array([0, 1, 4])) % 9
        loadings[group, first] = random.choice([0.5, 1.6])
        intercepts[group, others] = random.uniform(0.4, 0.7, 2) * random.choice([1, 1, 1, -1], 2)
    sizes = random.permutation(np.geomspace(n / 2, 2 * n, n_groups)).astype(int)
    means, variances = random.normal(0, 0.4, n_groups), random.lognormal(0, 0.25, n_groups)
    return Design(sizes, means - means[0], variances / variances[0], loadings, intercepts, cuts)


DESIGNS = {
    "standard": (standard, [(g, n) for n in (100, 1000) for g in (3, 15, 30, 60)] + [(15, 500)]),
    "unequal": (unequal, [(12, 100), (12, 1000)]),
    "ordinal": (partial(unequal, cuts=(-1.3, 0, 1.3)), [(12, 200), (12, 1000)]),
    "invariant": (invariant, [(3, 100), (15, 100), (15, 1000)]),
}


def squared_error(design, means):
    return np.var(np.ravel(means) - design.means)


def replication(design, options, seed):
    X, found = design.draw(seed), {}
    fit = MeasurementInvariance(design.text, **design.options, **options).fit(X)
    aligned = MeasurementInvariance(design.text, method="alignment", **design.options).fit(X)
    for name, one in ("ours", fit), ("fdr", fit.select("fdr")), ("alignment", aligned):
        found[name] = squared_error(
            design, one.factor_means_ / one.factor_variances_.iloc[0] ** 0.5
        )
    coef = PenalizedSEM(design.true_model(), **design.options).fit(X).coef_
    found["oracle"] = squared_error(
        design, [0, *(coef[f"f<-1/{g}"] for g in range(1, len(design.sizes)))]
    )
    is_flagged, is_odd = (
        fit.deviations_.fillna(0).to_numpy() != 0,
        design.is_odd(fit.deviations_.index),
    )
    found["found"] = is_flagged[is_odd].mean() if is_odd.any() else np.nan
    found["false"] = (
        (is_flagged & ~is_odd).sum() / max(is_flagged.sum(), 1) if is_odd.any() else np.nan
    )
    found["flagged zeros"] = is_flagged[~is_odd].mean()
    table = fit.estimates()
    truth = (design.means - design.means.mean()) / np.exp(np.log(design.variances).mean() / 2)
    found["covered"] = ((table["lower"] <= truth) & (truth <= table["upper"])).mean()
    return found


def cell(name, n_groups, n, options, n_replications):
    design = DESIGNS[name][0](n_groups, n)
    count = max(round(n_replications * 15 / n_groups), 3)
    mean = pd.DataFrame(replicate(partial(replication, design, options), count)).mean()
    errors = np.sqrt(mean[["oracle", "ours", "fdr", "alignment"]])
    row = {"design": name, "groups × rows": f"{n_groups} × {n:,}", "samples": count}
    row |= errors.map("{:.3f}".format).to_dict() | {
        "ratio": f"{errors['ours'] / errors['oracle']:.2f}"
    }
    row |= mean.drop(errors.index).map("{:.3f}".format).replace("nan", "").to_dict()
    print(*row.values(), file=sys.stderr)
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=DESIGNS)
    parser.add_argument("--replications", type=int, default=20, help="at 15 groups")
    parser.add_argument("--selector")
    arguments = parser.parse_args()
    options = {"selector": arguments.selector} if arguments.selector else {}
    rows = [
        cell(name, *size, options, arguments.replications)
        for name in arguments.designs
        for size in DESIGNS[name][1]
    ]
    print(as_markdown(pd.DataFrame(rows)))
