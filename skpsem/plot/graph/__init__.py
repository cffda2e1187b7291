"""The path diagram: which links to draw, where the nodes stand, how the lines run, and the DOT.

Graphviz only renders it. Its own layout would shuffle the items of a model with cross-loadings,
and give each group another. Lengths are in points, and y runs down the page.
"""
