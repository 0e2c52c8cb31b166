"""Backgrounds that are not the Gaussian process: standard functions, fitted to the sidebands."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.interpolate import BSpline
from scipy.optimize import least_squares

from polon._arrays import Floats
from polon._errors import InputError
from polon.gp.likelihood import bounded_exp, half_deviance
from polon.hunt.infer import goodness
from polon.hunt.infer.fitted import Fitted
from polon.hunt.inputs.arguments import expected_events
from polon.hunt.inputs.data import Data
from polon.hunt.model.building import by_category
from polon.hunt.results import GoodnessOfFit

# Beyond these orders a function swings freely across the window. Splines take over from there.
_HIGHEST_DEGREE, _MOST_EXPONENTIALS = 7, 3
# Each has about 1.4 times the pieces of the one before, so that few fits cover the range.
_SPLINE_PIECES = (3, 4, 6, 8, 12, 16)
# A further parameter must lower the deviance by this much, a test at the 5% level.
_PRICE = 3.84
# Three nodes integrate a smooth density over a bin, exactly up to the fifth degree.
_NODES, _WEIGHTS = leggauss(3)


@dataclass(frozen=True)
class Truth:
    """Expected events in every bin of each spectrum, and how well they describe the sidebands."""

    name: str
    events: list[Floats]
    sideband_p: float | None


class _Fit(NamedTuple):
    cost: float
    name: str
    events: Floats
    goodness: GoodnessOfFit


class _Fitter:
    """Fits densities, given at three Gauss-Legendre nodes in each bin, by their deviance.

    A density is multiplied by the structure of the sideband fit, and its peaks are added.
    """

    def __init__(self, fit: Fitted, number: int) -> None:
        self.channel = channel = fit.model.channels[number]
        self.counts, self.used = channel.counts, channel.used
        self.x = channel.centres[:, None] + channel.widths[:, None] / 2 * _NODES
        self.peaks = fit.curves[number][1]
        factor = np.exp(
            sum(
                transition.log_factor(channel.edges, fit.values)[0]
                for transition in channel.structure
            )
        )
        exposure = channel.widths / self.counts.scale * factor
        self.exposure = (
            exposure * (abs(self.counts.values[self.used]).sum() + 0.5) / exposure[self.used].sum()
        )
        self.most_parameters = int(self.used.sum()) // 2

    def _total(self, background: Floats) -> Floats:
        total = background + self.peaks
        return total if self.counts.gaussian else np.clip(total, 1e-30, 1e30)

    def judged(self, name: str, background: Floats, parameters: int, cost: float = 0.0) -> _Fit:
        total, seen = self._total(background), self.counts.values[self.used]
        if self.counts.gaussian:
            judged = goodness.from_deviance(
                float(np.square(seen - total[self.used]).sum()), len(seen) - parameters
            )
        else:
            judged = goodness.goodness_of_fit(seen, total[self.used], parameters)
        return _Fit(
            cost + _PRICE * parameters,
            name,
            (total - self.counts.shift) * self.counts.scale,
            judged,
        )

    def fit(
        self, name: str, density: Callable[[Floats], Floats], start: Floats
    ) -> tuple[_Fit, Floats]:
        seen = self.counts.values[self.used]

        def background(values: Floats) -> Floats:
            return self.exposure * (density(values) @ _WEIGHTS) / 2

        def residuals(values: Floats) -> Floats:
            rate = self._total(background(values))[self.used]
            if self.counts.gaussian:
                return seen - rate
            return np.sign(seen - rate) * np.sqrt(2 * np.maximum(half_deviance(seen, rate), 0.0))

        found = least_squares(residuals, start, method="lm", max_nfev=100 * len(start))
        is_possible = self.counts.gaussian or density(found.x).min() >= 0
        cost = 2 * found.cost if is_possible else np.inf
        return self.judged(name, background(found.x), len(start), cost), found.x

    def polynomials(self, name: str, x: Floats, *, exponentiate: bool) -> Iterator[_Fit]:
        link = bounded_exp if exponentiate else np.asarray
        values = np.array([0.0 if exponentiate else 1.0])
        for degree in range(1, min(_HIGHEST_DEGREE + 1, self.most_parameters)):
            basis = np.asarray(legvander(_to_unit_range(x), degree), dtype=float)
            fitted, values = self.fit(
                f"{name} of degree {degree}",
                partial(_linked, link, basis),
                np.append(values, 0.0),
            )
            yield fitted

    def exponentials(self) -> Iterator[_Fit]:
        y = _to_unit_range(self.x)[..., None]

        def density(values: Floats) -> Floats:
            return bounded_exp(values[0::2] + values[1::2] * y).sum(axis=-1)

        _, values = self.fit("", density, np.zeros(2))
        for terms in range(2, min(_MOST_EXPONENTIALS, self.most_parameters // 2) + 1):
            # Split the last term in two, a steeper and a flatter one.
            level, slope = values[-2] - 0.8, values[-1]
            start = np.append(values[:-2], [level, slope - 0.5, level, slope + 0.5])
            fitted, values = self.fit(f"sum of {terms} exponentials", density, start)
            yield fitted

    def splines(self) -> Iterator[_Fit]:
        """Knots at quantiles of the sideband bins, so that each piece holds some."""
        low, high = self.channel.edges[[0, -1]]
        for pieces in (each for each in _SPLINE_PIECES if each + 3 <= self.most_parameters):
            inner = np.quantile(self.channel.centres[self.used], np.arange(1, pieces) / pieces)
            knots = np.concatenate([[low] * 4, inner, [high] * 4])
            basis = (
                BSpline.design_matrix(self.x.ravel(), knots, 3).toarray().reshape(*self.x.shape, -1)
            )
            name = f"exponential of a cubic spline in {pieces} pieces"
            yield self.fit(name, partial(_linked, bounded_exp, basis), np.zeros(pieces + 3))[0]

    def families(self, *, logarithms: bool) -> dict[str, _Fit]:
        """The best member of each family. Splines are for shapes that defeat the others."""
        members = {"polynomial": self.polynomials("polynomial", self.x, exponentiate=False)}
        if not self.counts.gaussian:
            members["exponential"] = self.polynomials(
                "exponential of a polynomial", self.x, exponentiate=True
            )
            members["sum"] = self.exponentials()
            if logarithms:
                name = "power law: exponential of a polynomial in log x"
                members["power"] = self.polynomials(name, np.log(self.x), exponentiate=True)
        best = {key: min(fits, key=_cost, default=None) for key, fits in members.items()}
        found = {key: each for key, each in best.items() if each and np.isfinite(each.cost)}
        chances = [each.goodness.p for each in found.values()]
        all_fail = all(p is not None and p < 0.05 for p in chances)
        if all_fail and not self.counts.gaussian and (splines := list(self.splines())):
            found["spline"] = min(splines, key=_cost)
        return found

    def template(self, name: str, template: Any) -> _Fit:
        """A user's background, scaled to the data's sidebands."""
        rate = expected_events(template, self.channel.edges) / self.counts.scale
        if not rate[self.used].any():
            raise InputError("The background template is empty in the sidebands; check its range.")
        seen = max(
            float((self.counts.values - self.peaks)[self.used] @ self.counts.scale[self.used]),
            1e-30,
        )
        return self.judged(name, rate * seen / (rate * self.counts.scale)[self.used].sum(), 1)


def _linked(link: Callable[[Floats], Floats], basis: Floats, values: Floats) -> Floats:
    return link(basis @ values)


def _cost(fit: _Fit) -> float:
    return fit.cost


def _to_unit_range(x: Floats) -> Floats:
    return 2 * (x - x.min()) / np.ptp(x) - 1


def truths_for(given: Any, data: Data, fit: Fitted) -> list[Truth]:
    """The user's truths, or else the standard ones with the best first."""
    fitters = [_Fitter(fit, number) for number in range(len(data.spectra))]
    rows = _standard(fitters, data) if given is None else _given(given, fitters, data)
    return [
        Truth(
            "; ".join(dict.fromkeys(f.name for f in row)),
            [f.events for f in row],
            goodness.combined([f.goodness for f in row]).p,
        )
        for row in rows
    ]


def _standard(fitters: list[_Fitter], data: Data) -> list[list[_Fit]]:
    """Each family's fit to each category, or the category's best if that family has none."""
    by_fitter = [fitter.families(logarithms=data.span[0] >= 0) for fitter in fitters]
    families = dict.fromkeys(family for fits in by_fitter for family in fits)
    rows = [
        [fits.get(family) or min(fits.values(), key=_cost) for fits in by_fitter]
        for family in families
    ]
    return sorted(rows, key=lambda row: sum(map(_cost, row)))


def _given(given: Any, fitters: list[_Fitter], data: Data) -> list[list[_Fit]]:
    """For each of the user's truths its template in each category."""
    several, rows = len(fitters) > 1, []
    is_mapping = isinstance(given, Mapping) and given
    is_named = is_mapping and not (several and given.keys() == data.spectra.keys())
    for name, truth in (given if is_named else {"template": given}).items():
        if several and not isinstance(truth, Mapping):
            raise InputError(
                f"Give each truth as a mapping with a template for each of {list(data.spectra)}."
            )
        templates = by_category(truth, "truth", data.spectra) if several else [truth]
        pairs = zip(fitters, templates, strict=True)
        rows.append([fitter.template(str(name), template) for fitter, template in pairs])
    return rows
