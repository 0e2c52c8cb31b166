"""Starting values for MIGRAD, from a search of the whole window at every width."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polon._arrays import Floats
from polon.hunt.channel import Channel
from polon.hunt.profile import ScoreTest, YieldProfile, local_maxima
from polon.hunt.signal_model import Peak, SignalModel

# A box of this many widths each way is the best box filter for a Gaussian.
_BOX = 1.4
_MOST_MASSES = 200_000
# A bump hunt looks for an excess; a deficit wins only if it is both stronger and this strong.
_NOTABLE_DEFICIT = 3.0
# A rival this close in Z may still be the higher once its mass and width are tuned.
_RIVAL = 0.7


class Seed(NamedTuple):
    values: Floats
    steps: Floats


def seeds(model: SignalModel, channels: Sequence[Channel]) -> list[Seed]:
    """The best start, then a rival start if another place in the window is nearly as good."""
    values, steps = model.starts, np.array([_step(model, i) for i in range(len(model.parameters))])
    found: list[Seed] = []
    # Each peak is sought with the others' present estimates taken out, so go round twice.
    for peak in model.peaks * (1 if len(model.peaks) == 1 else 2):
        values = values.copy()
        values[peak.yield_indices] = 0.0
        nulls = [
            channel.beside(events).solved()
            for channel, events in zip(channels, model.events(values), strict=True)
        ]
        found = _peak_seeds(model, peak, nulls, Seed(values, steps))
        values, steps = found[0]
    return found


def _step(model: SignalModel, index: int) -> float:
    parameter = model.parameters[index]
    return parameter.prior.sigma / 2 if parameter.prior else (parameter.high - parameter.low) / 10


def _peak_seeds(model: SignalModel, peak: Peak, nulls: list[Channel], base: Seed) -> list[Seed]:
    trials = _box_search(model, peak, nulls, base.values)
    templates = [
        np.array([null.rate_of(part.share * part.fractions(t, peak.mass(t))) for t in trials])
        for part, null in zip(peak.parts, nulls, strict=True)
    ]
    rows = [0]
    if len(trials) > 1:
        rows = _most_promising(model, peak, nulls, trials, templates)
    chosen = [Seed(trials[row].copy(), base.steps.copy()) for row in rows]
    for index in peak.yield_indices:
        members = [i for i, part in enumerate(peak.parts) if part.yield_index == index]
        profile = YieldProfile([nulls[i] for i in members], [templates[i][rows] for i in members])
        best = profile.best()
        errors = np.minimum(best.error, np.maximum(profile.expected_error(), abs(best.n_signal)))
        for seed, n_signal, error, z in zip(chosen, best.n_signal, errors, best.z, strict=True):
            seed.values[index], seed.steps[index] = n_signal, max(error, 1e-3 * abs(n_signal))
            width = peak.parts[0].width(seed.values, peak.mass(seed.values))
            for slot in (peak.mass_slot, *(part.slots["width"] for part in peak.parts)):
                if slot.index is not None:
                    seed.steps[slot.index] = min(seed.steps[slot.index], width / max(abs(z), 2))
    return chosen


def _most_promising(
    model: SignalModel,
    peak: Peak,
    nulls: list[Channel],
    trials: list[Floats],
    templates: list[Floats],
) -> list[int]:
    by_channel = np.array(
        [
            ScoreTest(null, template)(null.counts, null.background + null.known)
            for null, template in zip(nulls, templates, strict=True)
        ]
    )
    q = (by_channel * abs(by_channel)).sum(axis=0)
    penalty = np.array([2 * (model.prior_cost(t) + model.trials_cost(t)) for t in trials])
    q, deficit = q - penalty, -q - penalty
    if deficit.max() > max(q.max(), _NOTABLE_DEFICIT**2):
        # A huge peak pulls the background up, and the dips beside it can look stronger.
        return [int(deficit.argmax()), int(q.argmax())]
    first, *others = np.argsort(-q).tolist()
    mass = peak.mass(trials[first])
    width = peak.parts[0].width(trials[first], mass)
    z = np.sqrt(np.maximum(q, 0.0))
    for row in others:
        other_mass = peak.mass(trials[row])
        other_width = peak.parts[0].width(trials[row], other_mass)
        apart = abs(other_mass - mass) > 1.5 * min(width, other_width)
        close = z[row] > max(min(z[first] - _RIVAL, 0.85 * z[first]), 0.0)
        if close and (apart or abs(np.log(other_width / width)) > 1):
            return [first, row]
    return [first]


def _box_search(model: SignalModel, peak: Peak, nulls: list[Channel], base: Floats) -> list[Floats]:
    """Parameter vectors at the few largest excesses, and the largest deficit, of each width."""
    levels = [base]
    free = {part.slots["width"].index for part in peak.parts} - {None}
    if bounded := [i for i in free if i is not None and model.parameters[i].prior is None]:
        low, high = np.log([(model.parameters[i].low, model.parameters[i].high) for i in bounded]).T
        count = int(np.ceil(max(high - low) / np.log(1.8))) + 1
        levels = [base.copy() for _ in range(count)]
        for level, step in zip(levels, (np.arange(count) + 0.5) / count, strict=True):
            level[bounded] = np.exp(low + step * (high - low))
    if peak.mass_slot.index is None:
        return levels

    mass = model.parameters[peak.mass_slot.index]
    running = []
    for null in nulls:
        contents = np.zeros((2, len(null.used) + 1))
        contents[:, 1:][:, null.used] = null.counts, null.background + null.known
        running.append(contents.cumsum(axis=1))
    knots = np.linspace(mass.low, mass.high, 7)
    trials = []
    for level in levels:
        widths = np.array([[part.width(level, m) for m in knots] for part in peak.parts])
        count = min(int(3 * (mass.high - mass.low) / widths.min()) + 3, _MOST_MASSES)
        masses = mass.low + (np.arange(count) + 0.5) * (mass.high - mass.low) / count
        z = np.zeros(count)
        for part, sums, width in zip(peak.parts, running, widths, strict=True):
            ends = masses + np.array([[-_BOX], [_BOX]]) * np.interp(masses, knots, width)
            seen, expected = (
                np.diff(np.interp(ends, part.spectrum.edges, s), axis=0) for s in sums
            )
            z += np.sqrt(abs(seen[0]) + 0.375) - np.sqrt(abs(expected[0]) + 0.375)
        places = [*masses[local_maxima(z)[:3]], masses[z.argmin()]]
        for place in places + ([mass.start] if mass.prior else []):
            trials.append(level.copy())
            trials[-1][peak.mass_slot.index] = place
    return trials
