"""Many one-dimensional integrals at once, in logarithms so that none underflows.

An integrand takes the indices of some integrals and one row of points for each. It returns the
logarithm of a positive function f and, optionally, a second function to average with weight f.
No result depends on which other integrals are computed with it.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from polon._arrays import Flags, Floats

Rows = NDArray[np.intp]
Integrand = Callable[[Rows, Floats], tuple[Floats, Floats | None]]

_HERMITE_STAGES = ((8, 14), (24,), (48,))
_HERMITE_TOLERANCE = 2e-11
_PANEL_DEGREE = 24
_PANEL_TOLERANCE = 1e-11
_MOST_BISECTIONS = 70
_MOST_PANELS = 200
# The relative rounding error of log f, which limits the accuracy when log f is huge.
_LOG_ROUNDING = 2e-14


def gauss_hermite(
    integrand: Integrand,
    rows: Rows,
    centre: Floats,
    width: Floats,
    slack: Callable[[Rows, Floats, Floats, Floats], Floats] | None = None,
) -> tuple[Floats, Floats, Flags]:
    """Integrate nearly Gaussian functions with rules of rising order, until two agree.

    Returns the logarithms of the integrals, the averages, and which integrals converged. `slack`
    may allow a larger error, given the rows, their integrals, averages and changes of average.
    """
    log_integral, average = np.full(rows.size, np.nan), np.zeros(rows.size)
    converged = np.zeros(rows.size, dtype=bool)
    todo = np.arange(rows.size)
    for orders in _HERMITE_STAGES:
        if not todo.size:
            break
        nodes, log_weights = _hermite_rules(orders)
        log_f, values = integrand(rows[todo], centre[todo, None] + width[todo, None] * nodes)
        log_f += log_weights
        log_width = np.log(width[todo])
        new, new_average = log_integral[todo], average[todo]
        start = 0
        for order in orders:
            rule = slice(start, start + order)
            start += order
            old, old_average = new, new_average
            peak = log_f[:, rule].max(axis=1)
            terms = np.exp(log_f[:, rule] - peak[:, None])
            total = terms.sum(axis=1)
            new = peak + np.log(total) + log_width
            if values is not None:
                new_average = (terms * values[:, rule]).sum(axis=1) / total
        tolerance = _HERMITE_TOLERANCE + _LOG_ROUNDING * np.abs(new)
        if slack is not None:
            tolerance += slack(rows[todo], new, new_average, new_average - old_average)
        agree = np.abs(new - old) <= tolerance
        log_integral[todo], average[todo], converged[todo] = new, new_average, agree
        todo = todo[~agree]
    return log_integral, average, converged


def adaptive(
    integrand: Integrand, rows: Rows, edges: Floats, log_negligible: float
) -> tuple[Floats, Floats]:
    """Integrate between sorted `edges`, halving Clenshaw-Curtis panels until each is resolved.

    Returns the logarithms of the integrals and the averages. Errors below exp(`log_negligible`)
    are accepted whatever the integral.
    """
    owner, column = np.nonzero(edges[:, 1:] > edges[:, :-1])
    panels = _panels(integrand, rows[owner], edges[owner, column], edges[owner, column + 1])
    for bisections in range(_MOST_BISECTIONS + 1):
        # Every panel is judged anew each time, because the total may have been overestimated.
        low, high, log_part, log_error, average = panels
        peak = np.full(rows.size, -np.inf)
        np.maximum.at(peak, owner, log_part)
        parts = np.exp(log_part - peak[owner])
        total = np.bincount(owner, parts, rows.size)
        log_total = peak + np.log(total)
        allowed = log_total + np.log(_PANEL_TOLERANCE + _LOG_ROUNDING * np.abs(log_total))
        allowed[np.bincount(owner, minlength=rows.size) > _MOST_PANELS] = np.inf
        split = log_error > np.maximum(allowed, log_negligible)[owner]
        if bisections == _MOST_BISECTIONS or not split.any():
            break
        middle = 0.5 * (low[split] + high[split])
        parents = np.tile(owner[split], 2)
        halves = _panels(
            integrand,
            rows[parents],
            np.concatenate([low[split], middle]),
            np.concatenate([middle, high[split]]),
        )
        owner = np.concatenate([owner[~split], parents])
        panels = np.concatenate([panels[:, ~split], halves], axis=1)
    return log_total, np.bincount(owner, parts * average, rows.size) / total


def _panels(integrand: Integrand, rows: Rows, low: Floats, high: Floats) -> Floats:
    """Return each panel's ends, log integral, log error and average."""
    nodes, weights, last_coefficients = _clenshaw_curtis_rule()
    log_f, values = integrand(rows, low[:, None] * (1 - nodes) + high[:, None] * nodes)
    peak = log_f.max(axis=1)
    f = np.exp(log_f - peak[:, None])
    terms = f * weights
    total = terms.sum(axis=1)
    error = sum(np.abs((f * row).sum(axis=1)) for row in last_coefficients)
    # A sharp local maximum may hide a far higher peak between two nodes.
    inner, left, right = log_f[:, 1:-1], log_f[:, :-2], log_f[:, 2:]
    drop = inner - np.minimum(left, right)
    sharp = (inner >= left) & (inner >= right) & (drop > 4)
    hidden = np.where(sharp, inner + drop, -np.inf).max(axis=1)
    log_width = np.log(high - low)
    log_error = np.maximum(peak + np.log(error), hidden) + log_width
    average = np.zeros(rows.size) if values is None else (terms * values).sum(axis=1) / total
    return np.stack([low, high, peak + np.log(total) + log_width, log_error, average])


@cache
def _hermite_rules(orders: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return the nodes and log weights of several rules for ∫ f(x) dx, end to end."""
    rules = [np.polynomial.hermite_e.hermegauss(order) for order in orders]
    nodes, weights = np.concatenate(rules, axis=1)
    return nodes, np.log(weights) + 0.5 * nodes**2


@cache
def _clenshaw_curtis_rule() -> tuple[Floats, Floats, Floats]:
    """Return nodes and weights on [0, 1], and the maps to the last two Chebyshev coefficients."""
    degrees = np.arange(_PANEL_DEGREE + 1)
    angles = np.pi * degrees / _PANEL_DEGREE
    halved = np.where(degrees % _PANEL_DEGREE == 0, 0.5, 1.0)
    to_coefficients = (
        np.cos(np.outer(degrees, angles)) * np.outer(halved, halved) * 2 / _PANEL_DEGREE
    )
    weights = (to_coefficients[::2] / (1 - degrees[::2, None] ** 2)).sum(axis=0)
    return np.sin(angles / 2) ** 2, weights, to_coefficients[-2:]
