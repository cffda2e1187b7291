"""
Path diagrams
=============

Industrialization and political democracy (Bollen 1989), with the direct effect and the residual
covariances of the repeated measures left to the data.
"""

# %%
import io
import shutil

import matplotlib.pyplot as plt

from skpsem import PenalizedSEM, plot
from skpsem.datasets import load_political_democracy

model = """
    ind60 =~ x1 + x2 + x3
    dem60 =~ y1 + y2 + y3 + y4
    dem65 =~ y5 + y6 + y7 + y8
    dem60 ~ ind60
    dem65 ~ dem60 + pen() * ind60
    y1 ~~ pen() * y5
    y2 ~~ pen() * y6
    y3 ~~ pen() * y7
    y4 ~~ pen() * y8
"""
sem = PenalizedSEM(model, standardize=True).fit(load_political_democracy())

# %%
# A line's width follows its standardized size, and ``labels`` puts text in place of names.
# A notebook shows the graph as it is, and ``graph.render("democracy", format="pdf")`` writes a
# file. Both need the Graphviz program ``dot``; without it there is still the graph's source.
measures = ["Free press", "Free opposition", "Fair elections", "Effective legislature"]
labels = {
    "ind60": "Industrialization 1960",
    "dem60": "Democracy 1960",
    "dem65": "Democracy 1965",
    "x1": "GNP per head",
    "x2": "Energy use",
    "x3": "Labour in industry",
} | {f"y{at + 1}": text for at, text in enumerate(2 * measures)}
graph = plot.diagram(sem, standardized=True, labels=labels)
if shutil.which("dot"):
    graph.graph_attr["dpi"] = "200"
    figure, ax = plt.subplots(figsize=(11, 3.5), layout="constrained")
    ax.imshow(plt.imread(io.BytesIO(graph.pipe(format="png"))))
    ax.set_axis_off()
    if figure.canvas.required_interactive_framework:
        plt.show()
else:
    print(graph.source)
