"""Backgrounds that are not the Gaussian process: standard functions, fitted to the sidebands."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.optimize import least_squares

from polon._arrays import Flags, Floats
from polon._errors import InputError
from polon.gp.likelihood import bounded_exp, half_deviance
from polon.hunt.arguments import expected_events
from polon.hunt.counts import Counts
from polon.hunt.goodness import goodness_of_fit

_HIGHEST_DEGREE = 7
_MOST_EXPONENTIALS = 3
# A further parameter must lower the deviance by this much, a test at the 5% level.
_PRICE = 3.84
_NODES, _WEIGHTS = leggauss(3)


@dataclass(frozen=True)
class Truth:
    """Expected events in every bin, and how well they describe the sidebands."""

    name: str
    events: Floats
    sideband_p: float | None
    cost: float = 0.0


class _Fitter:
    """Fits densities, given at three Gauss-Legendre nodes in each bin, by their deviance."""

    def __init__(self, counts: Counts, sidebands: Flags) -> None:
        self.counts, self.sidebands = counts, sidebands
        spectrum = counts.spectrum
        self.x = spectrum.centres[:, None] + spectrum.widths[:, None] / 2 * _NODES
        exposure = spectrum.widths / counts.scale
        self.exposure = (
            exposure * (counts.values[sidebands].sum() + 0.5) / exposure[sidebands].sum()
        )
        self.most_parameters = int(sidebands.sum()) // 2

    def _rate(self, density: Floats) -> Floats:
        return np.clip(self.exposure * (density @ _WEIGHTS) / 2, 1e-30, 1e30)

    def fit(
        self, name: str, density: Callable[[Floats], Floats], start: Floats
    ) -> tuple[Truth, Floats]:
        seen = self.counts.values[self.sidebands]

        def expected(values: Floats) -> Floats:
            return (self._rate(density(values)) + self.counts.shift)[self.sidebands]

        def residuals(values: Floats) -> Floats:
            rate = expected(values)
            return np.sign(seen - rate) * np.sqrt(2 * np.maximum(half_deviance(seen, rate), 0.0))

        found = least_squares(residuals, start, method="lm", max_nfev=100 * len(start))
        p = goodness_of_fit(seen, expected(found.x), len(start)).p
        cost = 2 * found.cost + _PRICE * len(start)
        if density(found.x).min() < 0:
            cost = np.inf
        return Truth(name, self._rate(density(found.x)) * self.counts.scale, p, cost), found.x

    def polynomials(self, name: str, x: Floats, *, exponentiate: bool) -> Iterator[Truth]:
        link = bounded_exp if exponentiate else np.asarray
        values = np.array([0.0 if exponentiate else 1.0])
        for degree in range(1, min(_HIGHEST_DEGREE + 1, self.most_parameters)):
            basis = legvander(_to_unit_range(x), degree)
            truth, values = self.fit(
                f"{name} of degree {degree}",
                lambda values, basis=basis: link(basis @ values),  # type: ignore[misc]
                np.append(values, 0.0),
            )
            yield truth

    def exponentials(self) -> Iterator[Truth]:
        y = _to_unit_range(self.x)[..., None]

        def density(values: Floats) -> Floats:
            return bounded_exp(values[0::2] + values[1::2] * y).sum(axis=-1)

        _, values = self.fit("", density, np.zeros(2))
        for terms in range(2, min(_MOST_EXPONENTIALS, self.most_parameters // 2) + 1):
            # Split the last term in two, a steeper and a flatter one.
            level, slope = values[-2] - 0.8, values[-1]
            start = np.append(values[:-2], [level, slope - 0.5, level, slope + 0.5])
            truth, values = self.fit(f"sum of {terms} exponentials", density, start)
            yield truth


def _to_unit_range(x: Floats) -> Floats:
    return 2 * (x - x.min()) / np.ptp(x) - 1


def standard_truths(counts: Counts, sidebands: Flags) -> list[Truth]:
    """The best member of each family of functions, the best family first."""
    fitter = _Fitter(counts, sidebands)
    families = [
        fitter.polynomials("exponential of a polynomial", fitter.x, exponentiate=True),
        fitter.polynomials("polynomial", fitter.x, exponentiate=False),
        fitter.exponentials(),
    ]
    if fitter.x.min() > 0:
        name = "power law: exponential of a polynomial in log x"
        families.append(fitter.polynomials(name, np.log(fitter.x), exponentiate=True))
    members = [sorted(family, key=lambda truth: truth.cost) for family in families]
    best = [family[0] for family in members if family and np.isfinite(family[0].cost)]
    return sorted(best, key=lambda truth: truth.cost)


def template_truth(name: str, template: Any, counts: Counts, sidebands: Flags) -> Truth:
    """A user's background template, scaled to the data's sidebands."""
    events = expected_events(template, counts.spectrum.edges)
    if not events[sidebands].any():
        raise InputError("The background template is empty in the sidebands; check its range.")
    events = np.maximum(events, 1e-30 * events.max())
    events *= max(counts.spectrum.counts[sidebands].sum(), 1e-30) / events[sidebands].sum()
    expected = (events / counts.scale + counts.shift)[sidebands]
    return Truth(name, events, goodness_of_fit(counts.values[sidebands], expected, 1).p)
