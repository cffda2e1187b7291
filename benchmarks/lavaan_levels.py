"""Compare the two-level models of tests/levels/cases.py with an installed lavaan.

    python benchmarks/lavaan_levels.py              # all of them
    python benchmarks/lavaan_levels.py contextual   # some
    python benchmarks/lavaan_levels.py --record     # also rewrite tests/levels/figures.json

It needs Rscript, with the packages lavaan 0.7 and jsonlite. R also looks for them in `R_LIBS`.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from skpsem.exceptions import SEMWarning

HERE = Path(__file__).parent
sys.path[0] = str(HERE.parent / "tests")  # in place of this folder, which has a levels.py

from levels.cases import CASES, EXPORTS, figures, refit  # noqa: E402
from levels.deliberate import differences, tolerance  # noqa: E402

RECORD = HERE.parent / "tests" / "levels" / "figures.json"
ALL = CASES | {f"export {name}": case for name, case in EXPORTS.items()}
ALWAYS = {"chisq", "chisq_scaled", "df", "logl", "npar", "baseline_chisq", "srmr_between"}


def job(name, folder):
    """The call of lavaan that matches a case."""
    case, is_export = ALL[name], name not in CASES
    X, fit, data = case.rows, case.fit(), folder / f"{case.data}.csv"
    X.to_csv(data, index=False)
    model = {} if is_export else case.model
    arguments = {option.replace("_", "."): value for option, value in model.items()}
    arguments["cluster"] = fit.cluster
    if fit.group:
        arguments |= {"group": fit.group, "group.label": sorted({*X[fit.group]})}
    if fit.missing != "listwise" and X.isna().any(axis=None):
        arguments["missing"] = "ml"
    return {
        "text": fit.selected_model().to_lavaan() if is_export else case.text,
        "data": str(data),
        "arguments": arguments,
        "is_export": is_export,
        "has_covariates": bool(fit._fit.table.is_covariate.any()),
    }


def run_lavaan(names):
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "jobs.json"), Path(folder, "figures.json")
        files[0].write_text(json.dumps({name: job(name, Path(folder)) for name in names}))
        subprocess.run(["Rscript", HERE / "lavaan_levels.R", *files], check=True)
        return json.loads(files[1].read_text())


def check(name, theirs):
    """Print what differs. Return lavaan's figures that were compared, and how many differ."""
    if "error" in theirs:
        sys.exit(f"{name}: {theirs['error']}")
    case, compared, n_different = ALL[name], {}, 0
    ours = figures(case) if name in CASES else {"export": lambda: refit(case)}
    for quantity, values in theirs.items():
        own = ours[quantity]()
        compared[quantity] = values = {
            figure: value
            for figure, value in (values or {}).items()
            if isinstance(value, int | float) and tolerance(case, quantity, figure, value)
        }
        for figure, pair in differences(case, quantity, own, values).items():
            print(f"{name}, {quantity}, {figure}: ours {pair[0]}, lavaan's {pair[1]}")
            n_different += 1
    return {quantity: values for quantity, values in compared.items() if values}, n_different


def excerpt(name, compared):
    """A few figures of each quantity, others for each model."""
    chooser, kept = random.Random(name), {}
    for quantity, values in compared.items():
        telling = [figure for figure, value in values.items() if value != 1] or list(values)
        size = min(6 if quantity == "measures" else 3, len(telling))
        chosen = {*chooser.sample(telling, size), *ALWAYS}
        kept[quantity] = {f: float(f"{v:.9g}") for f, v in values.items() if f in chosen}
    if name not in CASES:
        kept["text"] = ALL[name].fit().selected_model().to_lavaan()
    return kept


def record(compared):
    kept = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    kept |= {name: excerpt(name, values) for name, values in compared.items()}
    lines = [f"{json.dumps(name)}: {json.dumps(kept[name])}" for name in ALL if name in kept]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(ALL))
    parser.add_argument("--record", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.names) - set(ALL):
        parser.error(f"There are no cases {sorted(unknown)}.")
    warnings.simplefilter("ignore", SEMWarning)
    checked = {name: check(name, theirs) for name, theirs in run_lavaan(options.names).items()}
    compared = {name: values for name, (values, _) in checked.items()}
    n_different = sum(count for _, count in checked.values())
    n_figures = sum(len(part) for values in compared.values() for part in values.values())
    print(f"{len(checked)} models, {n_figures} figures, {n_different} different")
    if options.record:
        record(compared)
    sys.exit(n_different > 0)


if __name__ == "__main__":
    main()
