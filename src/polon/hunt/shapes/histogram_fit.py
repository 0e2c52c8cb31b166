"""The maximum-likelihood fit of one shape to one histogram, with its errors and its checks."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from iminuit import Minuit
from scipy.special import chdtrc, ndtr, xlogy

from polon._arrays import Floats
from polon._checks import finite, interval
from polon._errors import InputError
from polon.hunt.results.numbers import Estimate, GoodnessOfFit
from polon.hunt.shapes.base import Shape
from polon.hunt.shapes.fitted import ShapeFit, shifted
from polon.hunt.shapes.settings import Prior
from polon.spectra import Spectrum

# Bins are merged until they hold this many effective entries, so that their deviance follows χ².
_GROUP = 10
# Enough simulation rejects every formula, so a misfit must be both significant and sizeable.
_LEAST_P, _MOST_DISTANCE = 1e-3, 0.01
# With more than this share outside the histogram, a yield would rest on tails that were not seen.
_MOST_OUTSIDE = 0.2
# In widths. A detector shifts a peak by about one at most, so this many mean a wrong mass or unit.
_MOST_SHIFT = 5


def fit_histogram(
    spectrum: Spectrum, family: Shape, mass: float | None, settings: Mapping[str, Any]
) -> ShapeFit:
    """Maximise Σ n log p, where p is each bin's share of the shape within the histogram."""
    edges, counts = spectrum.edges, spectrum.counts
    variances = counts if spectrum.variances is None else spectrum.variances
    if not counts.sum() > 0.5 * abs(counts).sum():
        raise InputError(
            "Much of the simulated signal is negative, which no peak describes. For interference, "
            "use polon.Template(histogram, signed=True)."
        )
    cumulative = np.cumsum(np.append(0.0, np.maximum(counts, 0.0)))
    low, median, high = np.interp(ndtr([-1, 0, 1]) * cumulative[-1], cumulative, edges).tolist()
    origin, spread = median if mass is None else mass, (high - low) / 2
    if mass is None and settings["shift"] is not None:
        raise InputError("A shift is counted from the simulated mass; give that as mass=.")
    ranges = _ranges(family, settings, origin, median - origin, spread)
    free = [name for name, (_, lowest, highest) in ranges.items() if lowest < highest]
    start, lows, highs = np.array([ranges[name] for name in free]).reshape(-1, 3).T

    def values(point: Floats) -> dict[str, float]:
        fixed = {name: each[0] for name, each in ranges.items()}
        return fixed | dict(zip(free, point.tolist(), strict=True))

    def fractions(point: Floats) -> Floats:
        peak, own = shifted(family, origin, values(point))
        return family.fractions(edges, peak, own.pop("width"), **own)

    def log_shares(point: Floats) -> Floats:
        floored = fractions(point) + 1e-300
        return np.log(floored / floored.sum())

    # In effective entries, so that Minuit's tolerance means the same for any scale of weights.
    entries = counts * (counts.sum() / variances.sum())
    best, converged = _minimum(lambda point: -entries @ log_shares(point), start, lows, highs)
    errors = dict(zip(free, _errors(log_shares, best, lows, highs, counts, variances), strict=True))
    found, shares = values(best), np.exp(log_shares(best))
    goodness = _goodness(counts, variances, shares, sum(e is not None for e in errors.values()))
    distance = float(abs(np.cumsum(shares - counts / counts.sum())).max())
    outside = max(1 - float(fractions(best).sum()), 0.0)

    problems = []
    if not converged:
        problems.append("The fit did not converge. Fix a parameter, or use a simpler shape.")
    if goodness.p is None:
        problems.append(
            "Too few bins have enough entries to test the fit. Simulate more events, use finer "
            "bins, or fix some parameters."
        )
    elif goodness.p < _LEAST_P and distance > _MOST_DISTANCE:
        problems.append(
            f"The shape does not describe the histogram: p = {goodness.p:.2g}, and the cumulative "
            f"distributions differ by {distance:.1%}. Use another shape, or a template."
        )
    if outside > _MOST_OUTSIDE:
        problems.append(
            f"{outside:.0%} of the fitted shape lies outside the histogram. Widen its range, or "
            "fix the tails."
        )
    if abs(found["shift"]) > _MOST_SHIFT * spread:
        problems.append(
            f"The peak lies at {origin + found['shift']:g}, far from the simulated mass. Check "
            "that mass and its unit."
        )
    if mass is None:
        origin, found["shift"] = origin + found["shift"], 0.0
    estimates = {
        name: Estimate(value, errors[name], None, None)
        if name in errors
        else Estimate(value, 0.0, 0.0, 0.0, fixed=True)
        for name, value in found.items()
    }
    events = float(counts.sum() / fractions(best).sum())
    return ShapeFit(origin, estimates, goodness, distance, outside, tuple(problems), events)


def _ranges(
    family: Shape, settings: Mapping[str, Any], mass: float, shift: float, spread: float
) -> dict[str, tuple[float, float, float]]:
    """Each parameter's start and bounds, which coincide if it is fixed."""
    # Past α = 5 a tail holds no events, and past n = 100 it is an exponential.
    alpha, power = (1.5, 0.1, 5.0), (5.0, 1.1, 100.0)
    usual = {
        "width": (0.8 * spread, 0.01 * spread, 10 * spread),
        "shift": (shift, shift - 5 * spread, shift + 5 * spread),
        "gamma": (0.5 * spread, 1e-4 * spread, 20 * spread),
        "offset": (0.0, -10 * spread, 10 * spread),
        "fraction": (0.2, 1e-4, 0.99),
        "ratio": (2.0, 1.01, 30.0),
    } | {"alpha_low": alpha, "alpha_high": alpha, "n_low": power, "n_high": power}
    ranges = {}
    for name, setting in settings.items():
        if isinstance(setting, Prior) or (setting is None and name not in usual):
            raise InputError(
                f"To fit a shape, give its {name} as a number, a function of the mass, or a pair "
                "(low, high)."
            )
        if setting is None:
            ranges[name] = usual[name]
            continue
        least = 0.0 if name == "width" else family._minima.get(name, -np.inf)
        most = family._maxima.get(name, np.inf)
        if np.ndim(setting):
            low, high = interval(setting, f"range of the {name}")
            margin = 1e-3 * (high - low)
            low, high = low + margin * (low == least), high - margin * (high == most)
        else:
            low = high = finite(setting(mass) if callable(setting) else setting, name)
        if not least < low <= high < most:
            raise InputError(f"The {name} must lie between {least:g} and {most:g}: {setting!r}.")
        start = usual.get(name, [np.nan])[0]
        ranges[name] = start if low < start < high else (low + high) / 2, low, high
    return ranges


def _minimum(
    cost: Callable[[Floats], Any], start: Floats, lows: Floats, highs: Floats
) -> tuple[Floats, bool]:
    if not start.size:
        return start, True
    offset = cost(start)  # Minuit's precision is relative to the cost
    minuit = Minuit(lambda point: cost(point) - offset, start)
    minuit.errordef = Minuit.LIKELIHOOD
    minuit.limits = list(zip(lows, highs, strict=True))
    minuit.errors = 0.1 * np.minimum(start - lows, highs - start)
    # Tail parameters lie along curved valleys, where a first pass stops early.
    minuit.migrad().migrad()
    return np.array(minuit.values), minuit.valid


def _errors(
    log_shares: Callable[[Floats], Floats],
    best: Floats,
    lows: Floats,
    highs: Floats,
    counts: Floats,
    variances: Floats,
) -> list[float | None]:
    """From the covariance H⁻¹ (Σ variance g gᵀ) H⁻¹, with g = ∇ log p and H = Σ N p g gᵀ."""
    steps = 1e-7 * (highs - lows)
    moves = zip(np.diag(steps), steps, strict=True)
    slopes = np.array([(log_shares(best + d) - log_shares(best - d)) / (2 * h) for d, h in moves])
    slopes = slopes.reshape(best.size, counts.size)
    curvature = (slopes * np.exp(log_shares(best)) * counts.sum()) @ slopes.T
    # A parameter counts as on a bound, or as undetermined, by its error with the others held.
    room = np.minimum(best - lows, highs - best)
    precision = np.sqrt(np.diag(curvature) * counts.sum() / variances.sum())
    inside = np.flatnonzero(room * precision > 0.1)
    scale = np.sqrt(np.diag(curvature)[inside])
    correlation = curvature[np.ix_(inside, inside)] / np.outer(scale, scale)
    errors: list[float | None] = [None] * best.size
    if inside.size and np.linalg.cond(correlation) < 1e12:
        influence = np.linalg.solve(correlation, slopes[inside] / scale[:, None]) / scale[:, None]
        for index, variance in zip(inside, influence**2 @ variances, strict=True):
            errors[index] = float(np.sqrt(variance))
    return errors


def _goodness(counts: Floats, variances: Floats, shares: Floats, free: int) -> GoodnessOfFit:
    """The deviance of scaled Poisson counts (Bohm and Zech, arXiv:1309.1287)."""
    weight = variances.sum() / counts.sum()
    expected = counts.sum() * shares
    starts, held = [0], 0.0
    for index, entries in enumerate(expected / weight):
        held += entries
        if held >= _GROUP:
            starts.append(index + 1)
            held = 0.0
    groups = starts[:-1] or [0]  # what is left over joins the last group
    n, variance, mean = (np.add.reduceat(each, groups) for each in (counts, variances, expected))
    n = np.maximum(n, 0.0)
    weights = np.divide(variance, n, out=np.full_like(n, weight), where=n > 0)
    deviance = float(np.sum(2 * (mean - n + xlogy(n, n / mean)) / weights))
    dof = len(groups) - 1 - free
    return GoodnessOfFit(float(chdtrc(dof, deviance)) if dof > 0 else None, deviance, max(dof, 0))
