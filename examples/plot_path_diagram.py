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
# Free paths are solid, fixed ones dashed, selected ones bold and blue, and dropped ones dotted.
# A notebook shows the graph as it is, and ``graph.render("democracy", format="pdf")`` writes a
# file. Both need the Graphviz program ``dot``; without it there is still the graph's source.
graph = plot.diagram(sem, standardized=True)
if shutil.which("dot"):
    graph.graph_attr["dpi"] = "200"
    figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
    ax.imshow(plt.imread(io.BytesIO(graph.pipe(format="png"))))
    ax.set_axis_off()
    if figure.canvas.required_interactive_framework:
        plt.show()
else:
    print(graph.source)
