"""Two classic data sets, and rows drawn from a model."""

from skpsem.datasets._classic import load_holzinger_swineford, load_political_democracy
from skpsem.datasets._simulated import make_sem

__all__ = ["load_holzinger_swineford", "load_political_democracy", "make_sem"]
