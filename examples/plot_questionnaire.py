"""
From a questionnaire to a paper
===============================

An SPSS file goes in, and Word tables and a figure come out, all with the questions' own wording.
This needs the extras ``files``, ``docx`` and ``plot``.
"""

# %%
# The file that a survey tool would deliver: ten labelled questions on a scale from 1 to 5, two of
# them worded in reverse, and 9 declared as "no answer". The answers are simulated.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyreadstat

from skpsem import SemiConfirmatoryFA, plot, read_data

questions = {
    "e1": "I feel drained by my work",
    "e2": "I am tired before the day begins",
    "e3": "I need long to recover",
    "e4": "I have energy left in the evening",
    "e5": "I lie awake thinking of work",
    "s1": "My colleagues listen to me",
    "s2": "I can ask for help",
    "s3": "My work is appreciated",
    "s4": "We solve problems together",
    "s5": "I am left alone with difficulties",
}
rng = np.random.default_rng(0)
weights = [[0.8, 0.7, 0.7, -0.6, 0.5, 0, 0, 0, 0, 0.3], [0] * 5 + [0.8, 0.7, 0.6, 0.7, -0.5]]
traits = rng.multivariate_normal([0, 0], [[1, -0.4], [-0.4, 1]], 600)
answers = np.digitize(traits @ weights + rng.normal(0, 0.7, (600, 10)), [-1.3, -0.5, 0.4, 1.2]) + 1
answers[rng.random(answers.shape) < 0.02] = 9
scale = {1: "never", 2: "rarely", 3: "sometimes", 4: "often", 5: "always", 9: "no answer"}

temporary = tempfile.TemporaryDirectory()
folder = Path(temporary.name)
pyreadstat.write_sav(
    pd.DataFrame(answers, columns=list(questions)),
    str(folder / "survey.sav"),
    column_labels=questions,
    variable_value_labels=dict.fromkeys(questions, scale),
    missing_ranges={name: [9] for name in questions},
)

# %%
# The whole analysis. The items are ordinal, the data decide on the cross-loadings, and the
# reverse-keyed items need no recoding.
X = read_data(folder / "survey.sav")
scales = {"Exhaustion": X.columns[:5], "Support": X.columns[5:]}
fa = SemiConfirmatoryFA(scales, ordered=True, selector="fdr").fit(X)
single = SemiConfirmatoryFA({"Strain": X.columns}, ordered=True).fit(X)

loadings = fa.table("loadings")
reliability = fa.table("reliability", intervals=True)
fit = fa.table("fit", single, names=["Two factors", "One factor"])
loadings.to_docx(folder / "tables.docx", reliability, fa.table("correlations"), fit)

plot.loadings(fa, standardized=True).figure.savefig(folder / "loadings.pdf")
plt.show()

# %%
# Three of the tables in ``tables.docx``.
loadings

# %%
reliability

# %%
fit

# %%
# The example's own files go.
temporary.cleanup()
