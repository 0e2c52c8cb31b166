"""What a model would score with a stiffer background and more features, without fitting it.

A supple background takes up features, so that a score test no longer sees them. But near a good
fit the likelihood is Gaussian. So a stiffer prior and any templates can be tried by linear algebra.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polon._arrays import Flags, Floats
from polon.gp.likelihood import half_deviance
from polon.hunt.background.solution import Solution
from polon.hunt.background.stretched import freedom
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.scores import ScoreTest, counting_z
from polon.hunt.model.likelihood import Model

# A smooth spectrum needs no more degrees of freedom than this. With more, length scales are tried
# that are longer by this factor, so many times over.
SMOOTH, _STIFFER, _STIFFENINGS = 6.0, 2.2, 3
# On top of a present feature less than this share of the information is left. The score there is
# only what a rough fit has left undone.
_DEGENERATE = 1e-3
# A feature may lie between two templates. Picking one then leaves up to this share of its χ² beside
# it, which must not be picked as a second feature.
_ECHO = 0.1
# In errors. Up to here a Gaussian describes a count well enough.
_STRAY = 3.0
# The precision that holds a share of a peak's events where it is.
_HELD = 1e14


class Background(NamedTuple):
    """A ``start`` with another prior, its Gaussian ``probe``, and its ``loss`` of score."""

    start: Solution
    probe: Fitted
    loss: float


class Pick(NamedTuple):
    """A template's row, its Z² / 2 beside the earlier picks, and its fitted size."""

    row: int
    gain: float
    size: float


def backgrounds(solution: Solution, *, few: bool) -> list[Background]:
    """The model with its own prior, and with ever stiffer ones until it is smooth."""
    fit = solution.fit
    pairs = enumerate(fit.model.channels)
    has_strays = any(
        (_without_strays(fit, n) < each.counts.values - 0.5).any() for n, each in pairs
    )
    own = _probe(fit, fit) if has_strays or has_tails(fit) else fit
    found, most = [Background(solution, own, 0.0)], 1 if few else _STIFFENINGS
    while len(found) <= most and _roughness(found[-1].probe, solution) > SMOOTH:
        start = solution.stiffer(_STIFFER ** len(found))
        probe = _probe(solution.fit, start.fit)
        loss = _gaussian_score(own, solution) - _gaussian_score(probe, start)
        found.append(Background(start, probe, loss))
    return found


def has_tails(fit: Fitted) -> bool:
    return any(each.tails for each in fit.model.components)


def _roughness(fit: Fitted, solution: Solution) -> float:
    numbers = (number for number, prior in enumerate(solution.priors) if prior)
    return max((freedom(fit, number) for number in numbers), default=0.0)


def _probe(fit: Fitted, stiff: Fitted) -> Fitted:
    """The stiff model, linearised at the curves of the good ``fit``.

    What its process lacks is added both to its offset and to the counts. Bounds are not linear, so
    the force that they exert in the good fit takes their place. A tail that is pressed against zero
    is held there, or forecasts would count on making it negative.
    """
    channels = []
    for number, channel in enumerate(stiff.model.channels):
        lack = fit.curves[number][0] - stiff.curves[number][0]
        slope = 1.0 if channel.counts.gaussian else fit.background(number)
        shifted = channel.counting(_without_strays(fit, number) + slope * lack)
        channels.append(replace(shifted, offset=channel.offset + lack))
    model = stiff.model
    pull = -model.vector(0.0, fit.strain[[fit.model.index[each] for each in model.index]])
    floors, ceilings = (dict.fromkeys(model.index, side * np.inf) for side in (-1, 1))
    tails = (p for c in model.components if (own := c.terms[0].tails) for p in own.parameters)
    precision = model.constraint.precision + np.diag(_HELD * (model.flags(tails) & (pull != 0)))
    constraint = replace(model.constraint, precision=precision, pull=pull)
    return Fitted(Model(tuple(channels), model.components, constraint, floors, ceilings), stiff.x)


def _without_strays(fit: Fitted, number: int) -> Floats:
    """The counts, with no bin further from its expectation than its deviance says.

    A Gaussian would take one event where a thousandth is expected for a misfit of 30 errors.
    """
    counts, total = fit.model.channels[number].counts, fit.total(number)
    if counts.gaussian:
        return counts.values
    most = np.sqrt(np.maximum(2 * half_deviance(counts.values, total), _STRAY**2) * total)
    return np.minimum(counts.values, total + most)


def _misfit(fit: Fitted) -> float:
    """The χ² of the counts and of the process's prior, after one Newton step."""
    weights, step = fit.x[: fit.model.latent[-1].stop], (fit.gradient - fit.strain) @ fit.root
    counts = sum(each.residual @ each.residual for each in fit.linearised)
    return float(counts + weights @ weights - step @ step)


def _gaussian_score(fit: Fitted, solution: Solution) -> float:
    """The log evidence after one Newton step, with the log prior of the smoothness."""
    log_prior = sum(prior.log_prior for prior in solution.priors if prior)
    return float(np.linalg.slogdet(fit.root)[1] + log_prior - _misfit(fit) / 2)


def picks(
    test: ScoreTest, allowed: Flags, sign: float, least: Floats, places: Floats, reach: Floats
) -> Iterator[Pick]:
    """Forward selection: the template that gains most above its ``least``, again and again.

    Each pick is projected out of all templates, and none is made within another's ``reach``.
    A ``sign`` of zero allows both.
    """
    variance, scores = test.spread**2, test.standard * test.spread
    whole, taken, floor = variance / test.retained, list[Floats](), least.copy()
    # A template that lies in no fitted bin has only rounding errors for a score.
    allowed = allowed & (variance > 1e-100)
    left = _misfit(test.fit) / 2
    while True:
        sure = variance / (variance + _DEGENERATE * whole)
        standard = allowed * scores / np.sqrt(variance)
        # Among few events an excess is less significant than its score says.
        z = np.where(standard > 0, counting_z(np.maximum(standard, 0.0), test.events), standard)
        gains = z**2 / 2 * sure
        is_open = allowed & (sign * scores >= 0) & (gains > floor)
        row = int(np.where(is_open, gains - least, -np.inf).argmax())
        # A gain above all of the misfit shows that the linear model has broken down.
        if not is_open[row] or (taken and gains[row] > left):
            return
        left -= gains[row]
        size = scores[row] / variance[row] * test.error[row] * test.spread[row] * sure[row]
        yield Pick(row, float(gains[row]), float(size))
        shared = sum(each @ each[[row]].toarray()[0] for each in test.whitened)
        shared -= test.coupling @ test.coupling[row] + sum(each * each[row] for each in taken)
        taken.append(shared / np.sqrt(variance[row]))
        scores = scores - taken[-1] * scores[row] / np.sqrt(variance[row])
        variance = np.maximum(variance - taken[-1] ** 2, 1e-12 * whole)
        apart = abs(places - places[row]) / np.maximum(reach, reach[row])
        allowed &= apart > 1
        floor = np.maximum(floor, _ECHO * gains[row] / np.maximum(apart / 2, 1.0) ** 2)
