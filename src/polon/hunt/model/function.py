"""A background that is a formula with free parameters, in the place of the process."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from polon._arrays import Floats
from polon.hunt.model.parameters import Parameter, Values

# Where a function vanishes, its logarithm must still be finite.
_LEAST_COUNT = 1e-30


class Function(ABC):
    """Expected counts in the bins with these ``edges``.

    In a ``gaussian`` channel the background is λ itself, and in any other it is exp(λ).
    """

    has_several_maxima = True
    """There is only one if the function, or its logarithm, is linear in its parameters."""

    def __init__(
        self, name: str, edges: Floats, parameters: Sequence[Parameter], *, gaussian: bool
    ) -> None:
        self.name, self.edges, self.gaussian = name, edges, gaussian
        self.parameters = list(parameters)

    @abstractmethod
    def counts(self, x: Floats, bins: slice) -> tuple[Floats, Floats]:
        """For each row of parameters the counts, and their slopes as (rows, parameters, bins)."""

    @abstractmethod
    def starts(self, target: Floats, weights: Floats) -> Floats:
        """Rows of parameters from which to fit counts that are near ``target``.

        ``weights`` holds the inverse variance of each bin's target, or zero if it is not used.
        """

    def process(self, edges: Floats, values: Values) -> tuple[Floats, Floats]:
        """The function's part of λ and its slopes, on a stretch of its bins."""
        first = int(self.edges.searchsorted(edges[0]))
        bins = slice(first, first + len(edges) - 1)
        counts, slopes = self.counts(values.of(self.parameters), bins)
        if self.gaussian:
            return counts, slopes
        counts = np.maximum(counts, _LEAST_COUNT)
        return np.log(counts), slopes / counts[:, None]
