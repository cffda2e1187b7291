"""Every remedy in the package's source has a case in this folder."""

import ast
import re
from importlib import import_module
from pathlib import Path

import skpsem

VERBS = (
    "add|bound|change|check|collect|compare|constrain|convert|correct|draw|drop|edit|fit|fix|give|"
    "keep|label|leave|list|look|lower|make|mark|merge|name|pass|penalize|plot|put|raise|read|"
    "recode|refit|relate|remove|rename|replace|rescale|say|set|shorten|split|state|take|test|try|"
    "upgrade|use|weaken|write"
)
# A command that opens the text or a clause of it.
COMMAND = re.compile(rf"(?:^ ?|[.;:,?}}] |\bor )(?:{VERBS}) \S")
NOT_RUN = [
    # Only an installation follows this.
    "Upgrade skpsem to open it",
    # These concern models too large for a quick test.
    "Fit a smaller model, or fewer groups",
    "Split the one in line",
    "Use Model's edits for blocks",
    "or with gaps se='observed' under FIML",
    # No small model is sure to cause this. Its remedy is run for the error under constraints.
    "BFGS did not reach these estimates",
]


def texts(node):
    """The string literals under a node, but for docstrings, with {} for what is filled in."""
    if isinstance(node, ast.JoinedStr):
        parts = (part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
        yield from texts(ast.Constant("".join(parts)))
    elif isinstance(node, ast.Constant):
        yield from (
            [node.value] if isinstance(node.value, str) and "\n    " not in node.value else []
        )
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def test_every_remedy_has_a_case():
    files = Path(skpsem.__file__).parent.rglob("*.py")
    found = {text.lower() for file in files for text in texts(ast.parse(file.read_text("utf-8")))}
    remedies = {text for text in found if COMMAND.search(text) and len(text.split()) > 2}
    assert len(remedies) > 150
    tables = set(Path(__file__).parent.glob("test_*.py")) - {Path(__file__)}
    modules = [import_module(f"remedies.{file.stem}") for file in tables]
    quotes = [case.values[0] for module in modules for case in module.CASES] + NOT_RUN
    covered = set()
    for quote in quotes:
        # A quote is of one text, or else each of its parts is. It counts for the shortest only.
        parts = quote.lower().split(" … ")
        whole = [text for text in found if all(part in text for part in parts)]
        for matches in (
            [whole]
            if whole
            else [[t for t in remedies if part in t] for part in parts if len(part) > 10]
        ):
            covered.add(min(sorted(matches), key=len, default=None))
    without_case = sorted(remedies - covered)
    assert not without_case, "\n".join(without_case)
