"""Compare the models of tests/lavaan/cases.py with an installed lavaan, figure by figure.

    python benchmarks/lavaan_models.py             # all of them
    python benchmarks/lavaan_models.py ri_clpm     # some
    python benchmarks/lavaan_models.py --record    # also rewrite tests/lavaan/figures.json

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
sys.path.insert(0, str(HERE.parent / "tests"))

from lavaan.cases import CASES, EXPORTS, Case, figures, refit  # noqa: E402
from lavaan.data import load  # noqa: E402
from lavaan.deliberate import differences, tolerance  # noqa: E402

RECORD = HERE.parent / "tests" / "lavaan" / "figures.json"
NAMES = [*CASES, *(f"export {name}" for name in EXPORTS)]
ERRORS = {
    "expected": {"se": "standard", "information": "expected"},
    "observed": {"se": "standard", "information": "observed"},
    "sandwich_expected": {"se": "robust.sem", "information": "expected"},
    "sandwich": {"se": "robust.huber.white", "information": "observed"},
}
TESTS = {
    "standard": {"test": "standard"},
    "satorra_bentler": {"test": "satorra.bentler"},
    "satorra_bentler_mplus": {"se": "robust.two.stage", "information": "observed"},
    "scaled_shifted": {"test": "scaled.shifted"},
    "yuan_bentler": {"estimator": "MLR"},
}


def job(case, folder):
    """The call of lavaan that matches a case."""
    X, options, model = load(case.data), case.options, dict(case.model)
    X.to_csv(folder / f"{case.data}.csv", index=False)
    call = {"none": "lavaan"}.get(defaults := model.pop("defaults", "sem"), defaults)
    own = "dialect", "identification"  # lavaan has only one of each
    arguments = {name.replace("_", "."): value for name, value in model.items() if name not in own}
    arguments |= {"fixed.x": case.is_conditional, "conditional.x": case.is_conditional}
    if model.get("effect_coding") in (True, "intercepts"):
        arguments["meanstructure"] = True
    if case.has_composites:
        arguments["composites.cov"] = "free"
    loss = options.get("loss", "dwls" if "ordered" in options else "ml")
    arguments["estimator"] = loss.upper()
    if loss == "ml" and "likelihood" in options:
        arguments["likelihood"] = options["likelihood"]
    if "group" in options:
        arguments |= {"group": options["group"], "group.label": sorted({*X[options["group"]]})}
    if "ordered" in options:
        arguments |= {"ordered": options["ordered"]}
        arguments |= {"missing": "pairwise"} if case.data.endswith("gaps") else {}
    elif loss == "dwls":
        arguments["ordered"] = False
    if "missing" in options:
        arguments["missing"] = options["missing"].replace("two_stage", "robust.two.stage")
    if "sampling_weight" in options:
        arguments["sampling.weights"] = options["sampling_weight"]
        arguments["sampling.weights.normalization"] = "total"
    if "cluster" in options:
        arguments["cluster"] = options["cluster"]
    data = str(folder / f"{case.data}.csv")
    return {"text": case.text, "data": data, "call": call, "arguments": arguments | case.lavaan}


def full_job(case, folder):
    runs = []
    for se, test in case.runs:
        runs.append({"se": se, "test": test, "arguments": ERRORS[se] | TESTS[test]})
    has_covariates = bool(case.fit()._fit.table.is_covariate.any()) and not case.is_conditional
    more = {"runs": runs, "wald": case.wald, "counts_as_fixed_x": has_covariates}
    if case.nested_in:
        more["larger"] = job(CASES[case.nested_in], folder)
    return job(case, folder) | more


def export_job(case, folder):
    text = case.fit().selected_model().to_lavaan()
    kept = {name: case.model[name] for name in ("parameterization",) if name in case.model}
    plain = job(Case(text, case.data, kept, case.options), folder)
    del plain["arguments"]["fixed.x"]  # the text must do with lavaan's default
    return plain


def run_lavaan(names):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        jobs = {name: full_job(CASES[name], folder) for name in names if name in CASES}
        for name in EXPORTS:
            if f"export {name}" in names:
                jobs[f"export {name}"] = export_job(EXPORTS[name], folder)
        files = folder / "jobs.json", folder / "figures.json"
        files[0].write_text(json.dumps(jobs))
        subprocess.run(["Rscript", HERE / "lavaan_models.R", *files], check=True)
        return json.loads(files[1].read_text())


def check(name, theirs):
    """Print what differs. Return lavaan's figures that were compared, and how many differ."""
    if "error" in theirs:
        sys.exit(f"{name}: {theirs['error']}")
    case = CASES.get(name) or EXPORTS[name.removeprefix("export ")]
    ours = figures(case) if name in CASES else {"export": lambda: refit(case)}
    compared, n_different = {}, 0
    for quantity, values in theirs.items():
        values = {
            figure: value
            for figure, value in (values or {}).items()
            if isinstance(value, int | float) and tolerance(case, quantity, figure, value)
        }
        if not values:
            continue
        own = ours[quantity]()
        if quantity.startswith("measures"):  # lavaan has more of these
            values = {figure: value for figure, value in values.items() if figure in own}
        for figure, pair in differences(case, quantity, own, values).items():
            print(f"{name}, {quantity}, {figure}: ours {pair[0]}, lavaan's {pair[1]}")
            n_different += 1
        compared[quantity] = values
    return compared, n_different


def excerpt(name, compared):
    """A few figures of each quantity, others for each model."""
    chooser, kept = random.Random(name), {}
    for quantity, values in compared.items():
        size = min(6 if quantity.startswith("measures") else 2, len(values))
        telling = [figure for figure, value in values.items() if value != 1] or list(values)
        chosen = {*chooser.sample(telling, min(size, len(telling))), "chisq_scaled"}
        chosen |= set(values) if quantity == "export" else set()
        kept[quantity] = {f: float(f"{v:.7g}") for f, v in values.items() if f in chosen}
    return kept


def record(compared):
    kept = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    kept |= {name: excerpt(name, values) for name, values in compared.items()}
    for name in kept:
        if name.startswith("export ") and name in compared:
            fit = EXPORTS[name.removeprefix("export ")].fit()
            kept[name]["text"] = fit.selected_model().to_lavaan()
    lines = [f"{json.dumps(name)}: {json.dumps(kept[name])}" for name in NAMES if name in kept]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--record", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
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
