from skpsem._typing import Floats
from skpsem.optimize.solvers._kernels.solver import Solver

class Bfgs(Solver):
    matrix: Floats
