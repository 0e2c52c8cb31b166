"""The criteria of a validation."""

from dataclasses import replace

import numpy as np

from polon._arrays import Floats
from polon.hunt.results import Check, GoodnessOfFit, Injection, SpuriousSignal
from polon.hunt.validation.truths import Truth

# A function that the sidebands reject at this p would test a background that the data do not have.
_LEAST_TRUTH_P = 1e-3
# A bias of half the error widens the total error by 12%.
_MOST_SPURIOUS = 0.5
# A yield that is 5% off has a bias of half its error at ten errors.
_MOST_NONLINEARITY = 0.05
# Each of these departures changes the coverage of a 68% interval by five points or less.
_PULL_MEAN, _PULL_WIDTH, _COVERAGE = (-0.3, 0.3), (0.9, 1.1), (0.64, 0.72)
# Toys that fail are left out of the pulls, and can move the coverage by up to their share.
_MOST_FAILED = 0.01
# One good fit in a hundred fails this check by chance.
_LEAST_GOODNESS = 0.01


def complaint(check: Check) -> str:
    value = "" if check.value is None else f" at {check.value:.3g}"
    return f"The check of {check.name} failed{value}. It asks: {check.criterion}."


def usable_truths(truths: list[Truth], fitted: bool) -> tuple[list[Truth], list[Check]]:
    """All of a user's truths, or the fitted ones that describe the sidebands."""
    if not fitted:
        return truths, []
    usable = [t for t in truths if t.sideband_p is None or t.sideband_p >= _LEAST_TRUTH_P]
    criterion = (
        f"a standard function describes the sidebands with p ≥ {_LEAST_TRUTH_P:g}; if none does, "
        "give a background template"
    )
    best = max((t.sideband_p for t in truths if t.sideband_p is not None), default=None)
    return usable or truths[:1], [Check("truths", bool(usable), best, None, criterion)]


def spurious_signal(signals: list[SpuriousSignal]) -> Check:
    """The largest |yield / error| that is fitted to a truth's expected counts, with no signal."""
    worst = max(abs(signal.ratio) for signal in signals)
    criterion = f"the yield fitted to each truth is at most {_MOST_SPURIOUS:g} of its error"
    return Check("spurious signal", worst <= _MOST_SPURIOUS, worst, None, criterion)


def linearity(injections: list[Injection]) -> Check:
    """The response (fitted − spurious) / injected, at its furthest from 1."""
    nothing, *others = injections
    responses = [(each.n_signal - nothing.n_signal) / each.injected for each in others]
    worst = max(responses, key=lambda response: abs(response - 1))
    criterion = f"each injected yield raises the fitted one by itself ± {_MOST_NONLINEARITY:.0%}"
    return Check("linearity", abs(worst - 1) <= _MOST_NONLINEARITY, worst, None, criterion)


def of_pulls(pulls: Floats) -> list[Check]:
    """The mean of n unit pulls has the error 1 / √n, and their width 1 / √(2n − 2)."""
    good = pulls[np.isfinite(pulls)]
    failed, count = 1 - len(good) / len(pulls), len(good)
    criterion = f"at most {_MOST_FAILED:.0%} of the toys fail to fit"
    found = [Check("convergence", failed <= _MOST_FAILED, failed, None, criterion)]
    if count < 2:
        return found
    return [
        *found,
        _within("pull mean", float(good.mean()), count**-0.5, _PULL_MEAN),
        _within("pull width", float(good.std(ddof=1)), (2 * count - 2) ** -0.5, _PULL_WIDTH),
        _coverage("coverage", good),
    ]


def of_hesse_pulls(pulls: Floats) -> list[Check]:
    good = pulls[np.isfinite(pulls)]
    return [_coverage("HESSE coverage", good)] if len(good) > 1 else []


def _coverage(name: str, pulls: Floats) -> Check:
    """The share of pulls within ±1, with its binomial error."""
    error = (0.683 * 0.317 / len(pulls)) ** 0.5
    check = _within(name, float(np.mean(abs(pulls) <= 1)), error, _COVERAGE)
    return replace(check, criterion=f"68% intervals cover {check.criterion}")


def _within(name: str, value: float, error: float, bounds: tuple[float, float]) -> Check:
    low, high = bounds
    criterion = f"{low:g} to {high:g}, within two Monte Carlo errors"
    return Check(name, low - 2 * error <= value <= high + 2 * error, value, error, criterion)


def goodness_of_fit(toy_deviances: Floats, observed: GoodnessOfFit) -> Check:
    """p = (k + 1) / (n + 1) if k of n toys fit as badly. The data count as one more toy."""
    toys = len(toy_deviances)
    p = (int((toy_deviances >= observed.deviance).sum()) + 1) / (toys + 1)
    criterion = f"at least {_LEAST_GOODNESS:.0%} of toys fit the sidebands worse than the data do"
    return Check("goodness of fit", p >= _LEAST_GOODNESS, p, (p * (1 - p) / toys) ** 0.5, criterion)
