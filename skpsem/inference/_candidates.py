"""What a selection decides on: parameters, and the differences of pairs of them."""

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.inference._fit import Fit


class Candidates:
    """The parameters that can be held at their targets, and then the pairs that can be fused."""

    def __init__(self, fit: Fit) -> None:
        self._penalties = penalties = fit.path.penalties
        table, n = fit.table, penalties.n_parameters
        selects = fit.is_term & ~penalties.where(lambda function: function.name == "ridge")
        self.entries = np.flatnonzero(selects[penalties.term_of_entry])
        self.pairs = np.flatnonzero(selects[n : n + len(penalties.pairs)])
        self.terms = np.append(penalties.term_of_entry[self.entries], n + self.pairs)
        names = table.names_of(np.ones(n, dtype=bool))
        self.names = [names[entry] for entry in self.entries]
        for pair in self.pairs:
            assert penalties.couplings is not None
            (first, second), offset = penalties.pairs[pair], penalties.couplings.offset[pair]
            self.names.append(f"{names[first]} - {names[second] if second >= 0 else f'{offset:g}'}")

    def __len__(self) -> int:
        return len(self.terms)

    def is_selected(self, thetas: Floats) -> Bools:
        """Mark the candidates that each parameter vector keeps."""
        return self._penalties.sizes(thetas)[..., self.terms] != 0
