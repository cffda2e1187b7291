"""Time `read_data` beside each format's own reader: `python benchmarks/reading.py [rows]`.

The data are a questionnaire with gaps, scores, an id, a group and free text. The other reader is
told the separator, decimal mark, encoding and rows to skip. The run fails if a ratio is above 2.
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
from populations import as_markdown
from speed import in_turns, seconds

from skpsem import read_data

MOST = 2


def questionnaire(n_rows):
    random = np.random.default_rng(0)
    items = pd.DataFrame(random.integers(1, 6, (n_rows, 60))).add_prefix("q")
    items = items.mask((random.random(items.shape) < 0.03) & (np.arange(60) % 2 == 1))
    about = {
        "id": [f"R_{number:08x}" for number in range(n_rows)],
        "town": random.choice(["Zürich", "Genève", "Bern"], n_rows),
        "remark": random.choice(["", "", "Too long, really", "Fine; thanks"], n_rows),
    }
    scores = pd.DataFrame(random.normal(size=(n_rows, 10)).round(4)).add_prefix("score")
    return pd.concat([pd.DataFrame(about), scores, items], axis=1)


def formats(X):
    """Yield each file's name, the function that writes it, and its library's reader."""
    labels = {
        "column_labels": {name: f"The wording of {name}" for name in X},
        "variable_value_labels": {
            name: {1: "Never", 5: "Always", 9: "Don't know"} for name in X.filter(like="q")
        },
    }
    to_csv = partial(X.to_csv, index=False, float_format="%g")
    yield "plain.csv", to_csv, pd.read_csv
    german = {"sep": ";", "decimal": ",", "encoding": "cp1252"}
    yield "german.csv", partial(to_csv, **german), partial(pd.read_csv, **german)
    wide = {"sep": "\t", "encoding": "utf-16"}
    yield "utf16.txt", partial(to_csv, **wide), partial(pd.read_csv, **wide)
    yield (
        "titled.csv",
        lambda path: Path(path).write_text(f"Wave 1\n\n{to_csv()}\nSource: a panel\n", "utf-8"),
        partial(pd.read_csv, skiprows=2, nrows=len(X)),
    )
    many = pd.concat([X[: len(X) // 50].add_suffix(f"_{wave}") for wave in range(20)], axis=1)
    yield "many_columns.csv", partial(many.to_csv, index=False, float_format="%g"), pd.read_csv
    answers = dict(enumerate(["Never", "Seldom", "At times", "Often", "Always"], 1))
    words = X.assign(**{name: X[name].map(answers) for name in X.filter(like="q")})
    yield "words.csv", partial(words.to_csv, index=False), pd.read_csv
    to_excel = partial(X[: len(X) // 5].to_excel, index=False)
    yield "fifth.xlsx", to_excel, partial(pd.read_excel, engine="calamine")
    yield "data.sav", partial(pyreadstat.write_sav, X, **labels), pyreadstat.read_sav
    yield "data.dta", partial(pyreadstat.write_dta, X, **labels), pyreadstat.read_dta
    yield "data.xpt", partial(pyreadstat.write_xport, X), pyreadstat.read_xport
    yield "data.parquet", X.to_parquet, pd.read_parquet


def main(n_rows=50_000):
    warnings.filterwarnings("ignore", "Left out 1 row")
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for name, write, read in formats(questionnaire(n_rows)):
            write(path := str(Path(folder, name)))
            timers = (partial(seconds, partial(one, path), 0, 1) for one in (read_data, read))
            ours, theirs = in_turns(*timers)
            found.append(
                {"file": name, "read_data": ours, "library": theirs, "ratio": ours / theirs}
            )
    table = pd.DataFrame(found)
    print(as_markdown(table.round(3)))
    return int(table["ratio"].max() > MOST)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
