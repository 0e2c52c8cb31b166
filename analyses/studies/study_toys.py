"""The simulated toys of the search study, and what is measured on each.

To look into one toy:

    case = toy("plateau", 3, "signal")
    result = polon.scan(case.data, **case.options)
"""

import zlib
from collections import Counter
from dataclasses import replace

import numpy as np
from background_kinds import KINDS
from study_cases import VARIANTS, Case, Outcome, moves

# The signal of each measure, in errors of an expert who knows the background's shape.
SIGNALS = {"null": 0, "signal": 8, "limit": 3}
STREAMS = ("truth", *SIGNALS, *VARIANTS)


def kinds(unseen=False):
    if not unseen:
        return KINDS
    from unseen_kinds import UNSEEN

    return UNSEEN


def generator(kind, number, seed, stream="truth"):
    return np.random.default_rng([zlib.crc32(kind.encode()), number, seed, STREAMS.index(stream)])


def drawn(kind, random):
    return kinds(unseen=kind not in KINDS)[kind](random)


def truth(kind, number, seed=0):
    """The background, and its expected counts in one to four categories of unlike slopes."""
    random = generator(kind, number, seed)
    background = drawn(kind, random)
    events, categories = 10 ** random.uniform(3, 9), random.integers(1, 5)
    sizes = random.uniform(1, 4, (categories, 1))
    slopes = random.uniform(-0.3, 0.3, (categories, 1)) * (categories > 1)
    edges = background.edges
    x = np.interp((edges[1:] + edges[:-1]) / 2, edges[[0, -1]], [-1, 1])
    counts = background.expected(1.0) * sizes * np.exp(slopes * x)
    return background, events * counts / counts.sum()


def toy(kind, number, measure="null", seed=0):
    """The ``Case`` of "null", "signal" or "limit", or a variant of that of "signal"."""
    random = generator(kind, number, seed, measure)
    if measure in VARIANTS:
        return toy(kind, number, "signal", seed).variant(measure, random)
    background, counts = truth(kind, number, seed)
    fractions, mass = counts.sum(axis=1) / counts.sum(), float(background.mass)
    errors = np.array([background.expert_error(each, mass) for each in counts])
    signal = SIGNALS[measure] / np.linalg.norm(fractions / errors)
    counts = random.poisson(counts + signal * np.outer(fractions, background.peak(mass)))
    settings = {"width": background.width}
    if measure == "limit":
        settings |= {"masses": [mass], "limits": True}
    masses = (mass,) if signal else ()
    return Case(counts, background.edges, settings, tuple(fractions.tolist()), masses, signal)


def _null_faults(outcome):
    faults = {} if outcome.valid else {"not valid": "not valid"}
    return faults | ({"false": "false peak"} if outcome.valid and outcome.claimed else {})


def _signal_faults(outcome):
    (mass,) = outcome.case.masses
    faults = {} if outcome.valid else {"signal not valid": "not valid"}
    if not outcome.near(outcome.claimed, mass):
        fate = "ambiguous" if outcome.near(outcome.ambiguous, mass) else "missed"
        faults[fate] = f"{fate} at {mass:.5g}, where Z is {outcome.z(mass):.1f}"
    return faults


def _limit_faults(outcome):
    if outcome.error or not outcome.result.points:
        return {"excluded": "no result"}
    point, signal = outcome.result.points[0], outcome.case.signal
    if point.limit is None or point.limit.observed is None:
        return {"withheld": f"limit withheld at {point.mass:.5g}"}
    if point.limit.observed >= signal:
        return {}
    return {"excluded": f"limit {point.limit.observed:.4g} < {signal:.4g} at {point.mass:.5g}"}


FAULTS = {"null": _null_faults, "signal": _signal_faults, "limit": _limit_faults}


def measured(kind, number, measures, seed=0):
    """A tally of one toy's scans, faults and seconds, and a line for each scan that failed."""
    tally, lines, outcomes = Counter(), [], {}
    stability = ("signal", *VARIANTS) if "stability" in measures else ()
    for measure in dict.fromkeys([*(each for each in SIGNALS if each in measures), *stability]):
        case = toy(kind, number, measure, seed)
        outcome = outcomes[measure] = Outcome(case)
        if measure in VARIANTS:
            moved = moves(outcomes["signal"], outcome)
            faults = {"moved": moved[0]} if moved else {}
        else:
            faults = FAULTS[measure](outcome)
        tally.update(["variant" if measure in VARIANTS else measure, *faults])
        tally.update(seconds=outcome.seconds, raised=int(bool(outcome.error)))
        if faults:
            size = f"{case.counts.sum():.1e} events in {len(case.counts)} categories"
            what = ", ".join(faults.values())
            lines.append(f"{kind}, toy {number}, {measure} ({size}): {what}; {outcome}")
    return tally, lines


def on_expected_counts(kind, number, events, seed=0):
    """Validity; without a signal the largest |Z| and the median error over the expert's; and the
    bias and Z of a signal of six errors. The last four are NaN if a scan raised an exception."""
    background = drawn(kind, generator(kind, number, seed))
    counts, mass = background.expected(events), background.mass
    settings = {"width": background.width, "expected_counts": True, "toys": 0}
    case = Case(counts[None], background.edges, settings)
    signal = 6 * background.expert_error(counts, mass)
    injected = case.counts + signal * background.peak(mass)
    empty = Outcome(case)
    found = Outcome(replace(case, counts=injected, settings=settings | {"masses": [mass]}))
    if empty.error or found.error:
        return False, np.nan, np.nan, np.nan, np.nan
    ratios = [
        point.n_signal_error / background.expert_error(counts, point.mass)
        for point in empty.result.points
        if background.peak(point.mass) @ (counts > 1e-3 * np.median(counts)) > 0.9
    ]
    (point,) = found.result.points
    largest = max(abs(each.local_z) for each in empty.result.points)
    bias = abs(point.n_signal - signal) / point.n_signal_error
    return empty.valid and found.valid, largest, np.median(ratios), bias, point.local_z
