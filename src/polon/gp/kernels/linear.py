"""The linear kernel: log-rates that lie on a straight line, or a plane."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._moved import stable_pickle
from polon.gp.kernels.base import Kernel, SearchRange
from polon.gp.kernels.stationary import check_fields


@stable_pickle
@dataclass(frozen=True, repr=False)
class Linear(Kernel):
    """k = scale · x·y + offset, the paper's θ₁ and θ₂.

    Log-rates on a straight line, or a plane. Values left as None are taken from the data.

    Args:
        scale: The prior variance of the slope along each input.
        offset: The prior variance of the log-rate at x = 0.

    Example:
        >>> Linear(scale=2, offset=1)(np.array([[3.0]]), np.array([[4.0]]))
        array([[25.]])
    """

    scale: float | None = None
    offset: float | None = None

    def __post_init__(self) -> None:
        check_fields(self, "scale", "offset")

    @property
    def _values(self) -> tuple[Any, Any]:
        return self.scale, self.offset

    def __call__(self, x: Floats, y: Floats) -> Floats:
        scale, offset = self._values
        return scale * (x @ y.T) + offset

    def diagonal(self, x: Floats) -> Floats:
        scale, offset = self._values
        return scale * np.vecdot(x, x) + offset

    def gradients(self, x: Floats, y: Floats) -> list[Floats]:
        scale, offset = self._values
        return [scale * (x @ y.T), np.full((len(x), len(y)), offset)]

    def search_ranges(self, x: Floats, variance: float) -> dict[str, SearchRange]:
        reach = float(np.vecdot(x, x).mean()) or 1.0
        spreads = [float(spread) for spread in x.var(axis=0) if spread > 1e-24 * reach] or [reach]
        gentle, steep = variance / reach, variance / min(spreads)
        # Far from the origin, a slope takes the line a long way before it reaches x = 0.
        distant = variance * reach / sum(spreads)
        return {
            "scale": SearchRange(1e-10 * gentle, 1e4 * steep, (gentle, steep)),
            "offset": SearchRange(1e-10 * variance, 1e4 * distant, (variance, distant)),
        }
