"""The criteria of a validation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from polon._arrays import Flags, Floats
from polon.hunt.results import Bias, Check, GoodnessOfFit, Injection, SpuriousSignal
from polon.hunt.validation.truths import LEAST_TRUTH_P, Truth


class Criteria(NamedTuple):
    """The largest bias that passes, in errors: on expected counts, and as the mean pull of toys.

    Toys are drawn from ``every_truth``, or else from the best.
    """

    spurious: float
    pull_mean: float
    every_truth: bool


# By default, a bias of half the error passes: it widens the total error by 12%. ATLAS states its
# threshold for expected counts, and CMS for toys. Both measure one bias, so each holds for both.
PRESETS = {
    "default": Criteria(0.5, 0.3, every_truth=False),
    "atlas": Criteria(0.5, 0.5, every_truth=True),
    "atlas-higgs": Criteria(0.2, 0.2, every_truth=True),
    "cms": Criteria(0.14, 0.14, every_truth=True),
}
# A yield that is 5% off has a bias of half its error at ten errors.
_MOST_NONLINEARITY = 0.05
# Each of these departures changes the coverage of a 68% interval by five points or less.
_PULL_WIDTH, _COVERAGE = (0.9, 1.1), (0.64, 0.72)
# A 95% limit covers this often if the yield is biased down by a sixth of its error.
_LEAST_LIMIT_COVERAGE = 0.93
# Toys that fail are left out of the pulls, and can move the coverage by up to their share.
_MOST_FAILED = 0.01
# One good fit in a hundred fails this check by chance.
_LEAST_GOODNESS = 0.01


def complaint(check: Check) -> str:
    value = "" if check.value is None else f" at {check.value:.3g}"
    place = f", for {check.worst}" if check.worst else ""
    return f"The check of {check.name} failed{value}{place}. It asks: {check.criterion}."


def _place(truth: str, mass: float | None) -> str:
    return f"{truth} at mass {mass:g}"


def fitted_truths(truths: Sequence[Truth]) -> Check:
    criterion = (
        f"a standard function describes the sidebands with p ≥ {LEAST_TRUTH_P:g}; if none does, "
        "give a background template"
    )
    best = max((t.sideband_p for t in truths if t.sideband_p is not None), default=None)
    return Check("truths", best is None or best >= LEAST_TRUTH_P, best, None, criterion)


def spurious_signal(signals: Sequence[SpuriousSignal], criteria: Criteria) -> Check:
    """The largest |yield / error| that is fitted to a truth's expected counts, with no signal."""
    worst = signals[int(np.argmax([abs(each.ratio) for each in signals]))]
    criterion = f"the yield fitted to each truth is at most {criteria.spurious:g} of its error"
    size, place = abs(worst.ratio), _place(worst.truth, worst.mass)
    return Check("spurious signal", size <= criteria.spurious, size, None, criterion, place)


def linearity(injections: Sequence[Injection], truth: str) -> Check:
    """The response (fitted − spurious) / injected, at its furthest from 1."""
    responses, places = [], []
    for mass, (nothing, *others) in groupby(injections, lambda each: each.mass):
        responses += [(each.n_signal - nothing.n_signal) / each.injected for each in others]
        places += [_place(truth, mass)] * len(others)
    worst = int(np.argmax(abs(np.subtract(responses, 1))))
    criterion = f"each injected yield raises the fitted one by itself ± {_MOST_NONLINEARITY:.0%}"
    passed = abs(responses[worst] - 1) <= _MOST_NONLINEARITY
    return Check("linearity", passed, responses[worst], None, criterion, places[worst])


def valid_fits(
    signals: Sequence[SpuriousSignal], injections: Sequence[Injection], truth: str
) -> Check:
    """A background that takes up whatever it is given has no bias, but its fit is not valid."""
    fits = [(each.truth, each.mass, each.problem) for each in signals]
    fits += [(truth, each.mass, each.problem) for each in injections if each.injected]
    failed = [f"{_place(name, mass)} ({code})" for name, mass, code in fits if code]
    criterion, share = "every fit of expected counts is valid", 1 - len(failed) / len(fits)
    return Check("valid fits", not failed, share, None, criterion, next(iter(failed), None))


@dataclass(frozen=True)
class Ensemble:
    """The toys of one truth and one mass. A toy whose fit failed has NaN in each array.

    ``covered`` is 1 where the toy's upper limit does not exclude the injected yield.
    """

    truth: str
    mass: float
    injected: float
    pulls: Floats
    hesse_pulls: Floats
    covered: Floats

    @property
    def bias(self) -> Bias:
        pulls, hesse, covered = map(_finite, (self.pulls, self.hesse_pulls, self.covered))

        def mean(values: Floats | Flags) -> float | None:
            return float(values.mean()) if len(values) > 1 else None

        return Bias(
            truth=self.truth,
            mass=self.mass,
            injected=self.injected,
            toys=len(pulls),
            pull_mean=mean(pulls),
            pull_width=float(pulls.std(ddof=1)) if len(pulls) > 1 else None,
            coverage=mean(abs(pulls) <= 1),
            hesse_coverage=mean(abs(hesse) <= 1),
            limit_coverage=mean(covered) if self.injected else None,
        )


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def of_toys(biases: Sequence[Bias], toys: int, criteria: Criteria) -> list[Check]:
    """Each check at its worst truth and mass.

    The mean of n unit pulls has the error 1 / √n, their width 1 / √(2n − 2), and a share c of them
    √(c (1 − c) / n).
    """
    fewest = min(biases, key=lambda each: each.toys)
    failed, place = 1 - fewest.toys / toys, _place(fewest.truth, fewest.mass)
    criterion = f"at most {_MOST_FAILED:.0%} of the toys fail to fit"
    found = [Check("convergence", failed <= _MOST_FAILED, failed, None, criterion, place)]
    if fewest.toys < 2:
        return found
    n, mean = np.array([each.toys for each in biases]), (-criteria.pull_mean, criteria.pull_mean)
    intervals, limits = np.sqrt(0.683 * 0.317 / n), np.sqrt(0.95 * 0.05 / n)
    for name, errors, bounds, subject in (
        ("pull mean", n**-0.5, mean, ""),
        ("pull width", (2 * n - 2) ** -0.5, _PULL_WIDTH, ""),
        ("coverage", intervals, _COVERAGE, "68% intervals cover "),
        ("HESSE coverage", intervals, _COVERAGE, "68% intervals cover "),
        ("limit coverage", limits, (_LEAST_LIMIT_COVERAGE, 1.0), "95% limits cover "),
    ):
        if check := _within(name, biases, errors, bounds):
            found.append(replace(check, criterion=subject + check.criterion))
    return found


def _within(
    name: str, biases: Sequence[Bias], errors: Floats, bounds: tuple[float, float]
) -> Check | None:
    """One ensemble has two errors of slack. Several have more, to fail by chance no more often."""
    values = np.array([getattr(b, name.lower().replace(" ", "_")) for b in biases], dtype=float)
    if np.isnan(values).all():
        return None
    (low, high), slack = bounds, float(-ndtri(ndtr(-2) / len(biases)))
    # A limit that always covers is cautious, and so not the worst.
    above = values - high if high != 1 else np.full(len(values), -np.inf)
    beyond = np.maximum(low - values, above) / errors
    worst = int(np.nanargmax(beyond))
    return Check(
        name,
        bool(beyond[worst] <= slack),
        float(values[worst]),
        float(errors[worst]),
        f"{low:g} to {high:g}, within {slack:.2g} Monte Carlo errors",
        _place(biases[worst].truth, biases[worst].mass),
    )


def goodness_of_fit(observed: GoodnessOfFit, toy_deviances: Floats | None) -> Check:
    """p = (k + 1) / (n + 1) if k of n toys fit as badly. Without toys it comes from χ²."""
    if toy_deviances is None:
        criterion = f"the background describes the sidebands with p ≥ {_LEAST_GOODNESS:g}"
        passed = observed.p is None or observed.p >= _LEAST_GOODNESS
        return Check("goodness of fit", passed, observed.p, None, criterion)
    toys = len(toy_deviances)
    p = (int((toy_deviances >= observed.deviance).sum()) + 1) / (toys + 1)
    criterion = f"at least {_LEAST_GOODNESS:.0%} of toys fit the sidebands worse than the data do"
    return Check("goodness of fit", p >= _LEAST_GOODNESS, p, (p * (1 - p) / toys) ** 0.5, criterion)
