from skpsem._typing import Floats
from skpsem.solve._kernels.solver import Solver

class Bfgs(Solver):
    matrix: Floats
