"""The periodic kernel: log-rates that repeat exactly."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._moved import stable_pickle
from polon.gp.kernels.base import Kernel, SearchRange
from polon.gp.kernels.periodogram import strongest_periods
from polon.gp.kernels.stationary import amplitude_range, check_fields, length_range


@stable_pickle
@dataclass(frozen=True, repr=False)
class Periodic(Kernel):
    """k = amplitude · exp(−2 Σᵢ sin²(π (xᵢ − yᵢ) / period) / length_scale²).

    MacKay's kernel (Rasmussen and Williams, *Gaussian Processes for Machine Learning*, section
    4.2). Values left as None are taken from the data.

    Args:
        period: The distance after which the log-rate repeats, along every input.
        length_scale: In radians of phase. Well above 1 the log-rate is a sine wave, and below 1
            it has finer detail.
        amplitude: The prior variance of the log-rate.

    Example:
        >>> daily = Periodic(period=24, length_scale=1, amplitude=1)
        >>> daily(np.array([[0.0]]), np.array([[12.0], [24.0]])).round(4)
        array([[0.1353, 1.    ]])
    """

    period: float | None = None
    length_scale: float | None = None
    amplitude: float | None = None

    def __post_init__(self) -> None:
        check_fields(self, "period", "length_scale", "amplitude")

    @property
    def _values(self) -> tuple[Any, Any, Any]:
        return self.period, self.length_scale, self.amplitude

    def _phases(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """π (x − y) / period for each input, and the same less whole periods."""
        cycles = (x.T[:, :, None] - y.T[:, None, :]) / self._values[0]
        return np.pi * cycles, np.pi * (cycles - np.rint(cycles))

    def __call__(self, x: Floats, y: Floats) -> Floats:
        _, length_scale, amplitude = self._values
        chord = np.square(np.sin(self._phases(x, y)[1])).sum(axis=0)
        return amplitude * np.exp(-2 / length_scale**2 * chord)

    def diagonal(self, x: Floats) -> Floats:
        return np.full(len(x), self._values[2])

    def gradients(self, x: Floats, y: Floats) -> list[Floats]:
        _, length_scale, amplitude = self._values
        phase, reduced = self._phases(x, y)
        exponent = 2 / length_scale**2 * np.square(np.sin(reduced)).sum(axis=0)
        by_period = 2 / length_scale**2 * (phase * np.sin(2 * reduced)).sum(axis=0)
        covariance = amplitude * np.exp(-exponent)
        return [covariance * by_period, 2 * covariance * exponent, covariance]

    def search_ranges(self, x: Floats, variance: float) -> dict[str, SearchRange]:
        lengths = length_range(x)
        extent = lengths.starts[0]
        # On a grid, a period under two spacings cannot be told from a longer one.
        shortest = min(4 * lengths.low, extent)
        return {
            "period": SearchRange(shortest, 10 * extent, (extent / 2, 2 * extent)),
            "length_scale": SearchRange(0.02, 1e3, (1.5,)),
            "amplitude": amplitude_range(variance),
        }

    def _suggestions(self, x: Floats, log_rate: Floats, weight: Floats) -> dict[str, list[float]]:
        peaks = [strongest_periods(column, log_rate, weight, 50) for column in x.T]
        # The strongest peak may be an overtone of the true period.
        multiples = [factor * found[0] for factor in (1, 2, 3, 4) for found in peaks if found]
        return {"period": multiples + [period for found in peaks for period in found[1:]]}
