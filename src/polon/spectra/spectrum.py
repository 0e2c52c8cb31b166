"""The checked, binned spectrum that every analysis starts from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Bin contents on a one-dimensional axis, without flow bins."""

    edges: NDArray[np.float64]
    counts: NDArray[np.float64]
    variances: NDArray[np.float64] | None = None
    label: str = ""
    unit: str = ""
    source: str = ""
    axis: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
