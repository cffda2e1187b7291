"""Every Python block of the README and the manual runs, and every public entry is described."""

import inspect
import re
import runpy
from pathlib import Path

import matplotlib
import pytest

import skpsem
from skpsem.penalties._registry import FUNCTIONS, STEPWISE

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("doc/*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.exists() and BLOCK.search(page.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
def test_page_runs_without_warnings(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    script.write_text("\n".join(BLOCK.findall(page.read_text(encoding="utf-8"))), encoding="utf-8")
    assert any(not name.startswith("__") for name in runpy.run_path(str(script)))


def public_objects():
    """The exported classes and functions, and the methods that skpsem gives those classes."""
    for module in skpsem, skpsem.datasets, skpsem.plot, skpsem.exceptions:
        for name in module.__all__:
            if callable(exported := getattr(module, name)):
                yield pytest.param(exported, id=name)
            for member, method in inspect.getmembers(exported, inspect.isfunction):
                is_ours = inspect.isclass(exported) and method.__module__.startswith("skpsem")
                if is_ours and not member.startswith("_"):
                    yield pytest.param(method, id=f"{name}.{member}")


def entries(documented, section):
    """The description of each name in one section of a docstring."""
    pattern = rf"^{section}\n-+\n(.*?)(?=^\S[^\n]*\n---|\Z)"
    body = re.search(pattern, inspect.getdoc(documented) + "\n", re.MULTILINE | re.DOTALL)
    found = re.findall(r"^(\S.*)\n((?: .*\n|\n)*)", body[1] if body else "", re.MULTILINE)
    return {
        name.lstrip("*"): text.strip()
        for head, text in found
        for name in head.split(" : ")[0].split(", ")
    }


def faults(documented):
    """What a docstring leaves blank, lacks or has too many of."""
    if not documented.__doc__:
        return ["no docstring"]
    sections = {name: entries(documented, name) for name in ("Parameters", "Attributes", "Returns")}
    found = [f"blank {key}" for part in sections.values() for key in part if not part[key]]
    # Only estimators and Model are made by users.
    if inspect.isfunction(documented) or hasattr(documented, "fit") or documented is skpsem.Model:
        arguments = set(inspect.signature(documented).parameters) - {"self"}
        found += [f"mismatched {key}" for key in sorted(arguments ^ set(sections["Parameters"]))]
    if inspect.isfunction(documented) and not sections["Returns"]:
        found.append("no Returns")
    return found


@pytest.mark.parametrize("documented", list(public_objects()))
def test_every_public_entry_is_described(documented):
    assert not faults(documented)


def test_faults_of_a_docstring_are_found():
    def function(a, b, c):
        """Do nothing.

        Parameters
        ----------
        a : int
        b, d : int
            Described.
        """

    assert faults(function) == ["blank a", "mismatched c", "mismatched d", "no Returns"]


def test_every_fitted_attribute_is_described():
    X = skpsem.datasets.load_holzinger_swineford()[["x4", "x5", "x6"]]
    sem = skpsem.PenalizedSEM("f =~ x4 + x5 + pen() * x6; f ~~ 1 * f; x4 ~~ 0.4 * x4", lam=0.01)
    for fitted in (
        sem.fit(X),
        skpsem.SemiConfirmatoryFA({"f": list(X)}).fit(X),
        skpsem.SEMRegressor().fit(X[["x4", "x5"]], X["x6"]),
    ):
        names = {name for name in dir(fitted) if name.endswith("_") and not name.startswith("_")}
        assert names == set(entries(type(fitted), "Attributes"))
    for result in sem.bootstrap(2, random_state=0), sem.stability(2, random_state=0):
        names = {name for name in vars(result) if not name.startswith("_")}
        assert names == set(entries(type(result), "Attributes"))


@pytest.mark.parametrize("estimator", [skpsem.PenalizedSEM, skpsem.SemiConfirmatoryFA])
def test_every_penalty_is_listed_with_its_formula(estimator):
    text = entries(estimator, "Parameters")["penalty"]
    for name, function in FUNCTIONS.items():
        assert f'``"{name}"``: ``{function.formula}``' in text
        assert name == "none" or function.formula != FUNCTIONS["none"].formula
    assert all(f'"{name}"' in text for name in STEPWISE)
