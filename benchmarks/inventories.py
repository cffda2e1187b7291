"""Real personality inventories, with the scales that their authors intended as anchors.

They come from R packages: psychTools (Revelle; `bfi` and `spi`, from the SAPA project) and qgraph
(Epskamp and others; `big5`, from Dolan, Oort, Stoel and Wicherts 2009).
"""

import io
import shutil
import subprocess

import pandas as pd

_SPI = """keys <- lapply(psychTools::spi.keys[{scales}], sub, pattern = "-", replacement = "")
          X <- psychTools::spi[unlist(keys)]
          names(X) <- paste0(rep(names(keys), lengths(keys)), ".", unlist(keys))"""
# Each writes the items as CSV, and names them after their scales: scale.item.
_SCRIPTS = {
    "bfi": """X <- psychTools::bfi[1:25]
              names(X) <- paste0(substr(names(X), 1, 1), ".", names(X))""",
    "spi": _SPI.format(scales="1:5"),
    "spi_facets": _SPI.format(scales="6:32"),
    "big5": """data(big5, package = "qgraph"); X <- as.data.frame(big5)
               names(X) <- paste0(substr(names(X), 1, 1), ".", names(X))""",
}
INVENTORIES = ("bfi", "spi", "big5")  # those of five scales


def load_inventory(name, keep_gaps=False):
    """The rows, by default the complete ones, and the anchors.

    It is None if R or the data's package is absent.
    """
    if not shutil.which("Rscript"):
        return None
    script = _SCRIPTS[name] + "; write.csv(X, row.names = FALSE)"
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True)
    if done.returncode:
        return None
    X, anchors = pd.read_csv(io.StringIO(done.stdout)), {}
    for column in X:
        anchors.setdefault(column.split(".")[0], []).append(column)
    return X if keep_gaps else X.dropna(), anchors
