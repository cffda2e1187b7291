from skpsem.methods._kernels.likelihood import Likelihood

class Preconditioner:
    def __init__(self, n_parameters: int) -> None: ...

class FactorPreconditioner(Preconditioner):
    def __init__(self, n_parameters: int, term: Likelihood) -> None: ...
