"""PoLoN-SB's two stages: the smoothness from the sidebands, then the signals on all bins."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from polon.hunt.background.solution import Solution
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.limits import Statistic
from polon.hunt.infer.starts import with_signals
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model.components import Component
from polon.hunt.model.likelihood import FIRST_ROW
from polon.hunt.model.parameters import Parameter, parameters_in
from polon.hunt.results import Interval
from polon.hunt.search.findings import Findings
from polon.hunt.search.peaks import ROAM, Found, found_in, neighbours_of, strength
from polon.hunt.search.prior import penalty_of
from polon.hunt.steps.expectation import Expectation
from polon.hunt.steps.hypothesis import Hypothesis
from polon.hunt.steps.identity import (
    Taken,
    advantage,
    in_all_categories,
    limit_weight,
    making_room,
    ways_near,
    without,
)
from polon.hunt.steps.prepare import searched
from polon.hunt.steps.smooth import NO_LEAK, for_testing, leak, on_sidebands, with_test_bounds


@dataclass(frozen=True)
class TwoStages:
    """A finished fit, with the steps that led to it.

    Attributes:
        findings: What the search found.
        evident: The sidebands' fit, at the smoothness with the best evidence.
        sidebands: Stage one: the same fit with a little more freedom.
        background: That background and the other peaks on all bins, without the signals.
        fit: Stage two: the fit with the signals.
        taken: For each signal, the found peaks whose place it has taken.
    """

    findings: Findings
    evident: Solution
    sidebands: Solution
    background: Fitted
    fit: Fitted
    taken: dict[Component, Taken]

    def alternatives(self, signal: Component, window: Interval) -> Iterator[Hypothesis]:
        """The other tests of a signal for which its observed limit must hold too.

        In these it takes the place of other found peaks, or stands on one of the tied models.
        """
        used = [each.used for each in self.fit.model.channels]
        tied = (for_testing(each).fit for each in self.findings.tied)
        others = [p for each, own in self.taken.items() if each is not signal for p in own]
        chosen = self.taken[signal]
        for taken in _ways(self.findings, self.background, signal, others):
            if not set(taken) <= set(chosen) or bool(taken) != bool(chosen):
                test = _tested(self.background, signal, taken, window)
                chosen_z = Hypothesis.fitted(self.fit, signal, background=self.background).z
                yield test.changed(weight=limit_weight(taken, test.z, chosen_z))
        for fit in (_on_bins(each, used) for each in tied):
            for taken in _ways(self.findings, fit, signal, others):
                test = _tested(fit, signal, taken, window)
                yield test.changed(own_asimov=partial(_asimov, test))


def _asimov(test: Hypothesis, direction: float) -> Statistic:
    return Expectation.behind(test, direction).statistic(FIRST_ROW)


def two_stages(
    data: Data,
    method: Method,
    signals: Sequence[Component],
    windows: Sequence[Interval],
    known: Sequence[Component],
    findings: Findings | None = None,
) -> TwoStages:
    """Search, fix the smoothness, and fit the signals. A scan passes its own ``findings``.

    With no other peaks to find, the search sees the sidebands alone, as it does before unblinding.
    """
    sidebands = method.checked_sidebands(data.sidebands(*windows))
    signal, window = min(zip(signals, windows, strict=True), key=lambda pair: np.ptp(pair[1]))
    if findings or method.finds_peaks:
        findings = findings or searched(data, method, [signal], known, data.unmasked, window=window)
        evident = on_sidebands(findings.best, sidebands, windows)
        return _stage_two(data, method, findings, evident, signals, windows)
    findings = searched(data, method, [signal], known, sidebands, window=window, most_peaks=0)
    stages = _stage_two(data, method, findings, findings.best, signals, windows)
    if method.jitter or method.frozen or leak(stages.fit, signals, sidebands) <= NO_LEAK:
        return stages
    whole = stages.sidebands.at(stages.fit).settled(explore=True)
    evident = on_sidebands(whole, sidebands, windows)
    return _stage_two(data, method, findings, evident, signals, windows)


def _stage_two(
    data: Data,
    method: Method,
    findings: Findings,
    evident: Solution,
    signals: Sequence[Component],
    windows: Sequence[Interval],
) -> TwoStages:
    stage_one = for_testing(evident)
    background = _on_bins(_frozen(stage_one.fit) if method.frozen else stage_one.fit, data.unmasked)
    taken: dict[Component, Taken] = {}
    for signal, window in zip(signals, windows, strict=True):
        ways = _ways(findings, background, signal, [p for each in taken.values() for p in each])
        if len(ways) > 1:
            z = [_tested(background, signal, each, window).z for each in ways]
            ways = [
                ways[int(np.argmax([advantage(*pair, z[0]) for pair in zip(ways, z, strict=True)]))]
            ]
        taken[signal] = ways[0]
    fit = _in_place(background, taken, windows)
    for signal in signals:
        if taken[signal] and _has_free_shape(signal):
            fit, companions = _without_companions(findings, fit, signal)
            taken[signal] += companions
    return TwoStages(findings, evident, stage_one, background, fit, taken)


def _on_bins(fit: Fitted, used: Sequence[np.ndarray]) -> Fitted:
    """The background and the other peaks, on these bins."""
    others = [each for each in fit.model.components if each.role != "signal"]
    found = fit.carried_to(fit.model.using(used).with_components(others))
    return with_test_bounds(found.refitted()) if found_in(found) else found


def _ways(
    findings: Findings, fit: Fitted, signal: Component, others: Sequence[Found]
) -> list[Taken]:
    """The found peaks that a signal may stand for. If there is a choice, the first is none.

    A free mass stands for the strongest excess in its range, and else for the strongest dip.
    """
    slot = signal.terms[0].mass
    low, high = (slot.low, slot.high) if isinstance(slot, Parameter) else (cast(float, slot),) * 2
    if isinstance(slot, Parameter) and slot.prior:
        low, high = (slot.prior.mean + side * 3 * slot.prior.sigma for side in (-1, 1))
    middle = np.array([(low + high) / 2])
    if inside := [p for p in found_in(fit) if low < fit[p.mass] < high and p not in others]:
        return [
            in_all_categories(fit, max(inside, key=lambda each: (each.sign, strength(fit, each))))
        ]
    if high - low > 2 * ROAM * findings.space.width(middle):
        return [()]
    return [(), *(taken for taken, _ in ways_near(fit, middle) if taken[0] not in others)]


def _tested(fit: Fitted, signal: Component, taken: Taken, window: Interval) -> Hypothesis:
    """The test of one signal in the place of these found peaks."""
    with_signal = _in_place(fit, {signal: taken}, [window])
    return Hypothesis.fitted(with_signal, signal, background=fit).mended()


def _in_place(fit: Fitted, taken: dict[Component, Taken], windows: Sequence[Interval]) -> Fitted:
    """With these signals fitted, each in the place of its found peaks."""
    starts: dict[Parameter, float] = {}
    for signal, peaks in taken.items():
        for term in signal.terms if peaks else ():
            events = sum(fit[t.size] for p in peaks for t in p.terms if t.channel == term.channel)
            amount = cast(Parameter, term.n_events)
            starts[amount] = starts.get(amount, 0.0) + events
            for slot, value in (
                (term.mass, peaks[0].mass),
                (term.settings["width"], peaks[0].width),
            ):
                if isinstance(slot, Parameter):
                    starts[slot] = float(np.clip(fit[value], slot.low, slot.high))
    rest = making_room(fit, tuple(peak for peaks in taken.values() for peak in peaks))
    return with_signals(rest, list(taken), windows, starts)


def _has_free_shape(signal: Component) -> bool:
    return bool(parameters_in(*(slot for t in signal.terms for slot in t.settings.values())))


def _without_companions(findings: Findings, fit: Fitted, signal: Component) -> tuple[Fitted, Taken]:
    """The fit without the found peaks that are only parts of the signal, and those peaks.

    The search did not know a free shape, and may have pieced it together from several peaks.
    """
    penalty, near = penalty_of(findings.space), neighbours_of(fit, signal)
    # Two peaks that are closer than two widths have a single summit, and so are one to the user.
    dropped = [p for p in near if abs(fit[p.mass] - fit[signal.mass]) < 2 * fit[signal.width]]
    fit = without(fit, dropped).refitted() if dropped else fit
    near = [each for each in near if each not in dropped]
    for peaks in [near] * (len(near) > 1) + [[each] for each in near]:
        if peaks[0] not in dropped:
            trial = without(fit, peaks).refitted()
            if trial.value > fit.value - penalty * len(peaks):
                fit, dropped = trial, dropped + peaks
    return fit, tuple(dropped)


def _frozen(fit: Fitted) -> Fitted:
    model = fit.model
    for number, channel in enumerate(model.channels):
        model = model.with_channel(
            number, offset=fit.curves[number][0], features=channel.features[:, :0], structure=()
        )
    return fit.carried_to(model)
