"""A scan's fits: one more component at each mass, with all that the search found still free."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from polon._arrays import Flags, Floats, Indices
from polon.hunt.assemble import accounts
from polon.hunt.background.neighbours import kept_clear, without_signal
from polon.hunt.background.peaks import UNRESOLVED, found_in, resolution
from polon.hunt.infer import toys
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.limits import FEW_EVENTS, upper_limits
from polon.hunt.infer.maximise import Maxima, maximise
from polon.hunt.infer.nearby import FEW_BINS, near
from polon.hunt.infer.profile import EMPTIED, YieldProfile, deepest_deficit, errors_at
from polon.hunt.infer.scores import ScoreTest, Templates, templates_of
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component
from polon.hunt.model.grid import width_at
from polon.hunt.model.likelihood import Model
from polon.hunt.model.parameters import Values
from polon.hunt.results import Limit, ScanPoint

_MASSES_AT_ONCE = 48
# The share of a signal that may lie outside the bins that are fitted exactly.
_LEFT_OUT = 1e-3


@dataclass(frozen=True)
class Hypotheses:
    """One signal at each of many masses."""

    signal: Component
    masses: Floats
    templates: Templates

    @classmethod
    def of(cls, signal: Component, masses: Floats, channels: Sequence[Channel]) -> "Hypotheses":
        terms = [replace(term, effects=()).at(masses[:, None]) for term in signal.terms]
        values = Values({}, np.zeros((len(masses), 0)), np.arange(len(masses)))
        return cls(signal, masses, templates_of(channels, terms, values))

    @cached_property
    def widths(self) -> Floats:
        return width_at(self.signal.terms[0], self.masses)

    def where(self, rows: Indices) -> "Hypotheses":
        return Hypotheses(self.signal, self.masses[rows], [each[rows] for each in self.templates])

    def span(self, channels: Sequence[Channel]) -> tuple[float, float]:
        """The masses between which nearly all of these signals lies."""
        ends = []
        for channel, rates in zip(channels, self.templates, strict=True):
            if rates.nnz:
                below = np.cumsum(np.bincount(rates.indices, abs(rates.data)))
                spare = below[-1] * _LEFT_OUT / len(self.masses) ** 0.5
                ends += channel.centres[np.searchsorted(below, [spare, below[-1] - spare])].tolist()
        return min(ends) - self.widths[0], max(ends) + self.widths[-1]

    def owners(self, fit: Fitted) -> list[tuple[Component, ...]]:
        """For each mass, the found peaks that are the signal there, and no neighbours of it.

        They are the nearest, if it cannot be resolved, and any at its place in other categories.
        """
        peaks = found_in(fit)
        if not peaks:
            return [()] * len(self.masses)
        masses, widths = np.array([(fit[p.mass], resolution(fit, p)) for p in peaks]).T
        is_near = np.column_stack([self._cannot_resolve(fit, peak) for peak in peaks])
        nearest = np.where(is_near, abs(self.masses[:, None] - masses), np.inf)
        groups = [
            (
                peak,
                *(
                    o
                    for o, m in zip(peaks, masses, strict=True)
                    if o is not peak
                    and min(len(o.terms), len(peak.terms)) < len(fit.model.channels)
                    and abs(m - mass) < width
                ),
            )
            for peak, mass, width in zip(peaks, masses, widths, strict=True)
        ]
        return [
            groups[i] if np.isfinite(row[i]) else ()
            for row, i in zip(nearest, nearest.argmin(axis=1), strict=True)
        ]

    def _cannot_resolve(self, fit: Fitted, peak: Component) -> Flags:
        """A peak that is narrower than its bin lies anywhere in it, but not in the next."""
        channel = fit.model.channels[peak.terms[0].channel]
        mass, width = fit[peak.mass], fit[peak.width]
        low = channel.edges[channel.bin_at(mass - width / 2)]
        high = channel.edges[channel.bin_at(mass + width / 2) + 1]
        overlaps = abs(self.masses - mass) < UNRESOLVED * np.maximum(self.widths, width)
        return overlaps | ((low <= self.masses) & (self.masses <= high))


@dataclass(frozen=True)
class Block:
    """Neighbouring ``hypotheses`` with the same ``owners``, on the part of the fit that is near."""

    whole: Fitted
    hypotheses: Hypotheses
    owners: tuple[Component, ...]
    errors: Floats
    events: Floats
    floors: Floats

    @cached_property
    def reference(self) -> Fitted:
        low, high = self.hypotheses.span(self.whole.model.channels)
        for each in self.owners:
            reach = (30 if each.tails else 6) * self.whole[each.width]
            low, high = (
                min(low, self.whole[each.mass] - reach),
                max(high, self.whole[each.mass] + reach),
            )
        return near(self.whole, low, high)

    def _model(self, rows: slice) -> tuple[Model, Component]:
        """The signal takes over the tails of the peak whose place it takes."""
        masses = self.hypotheses.masses[rows, None]
        tails = next((each.terms[0].tails for each in self.owners), None)
        tails = tails and replace(tails, events=None)
        terms = (
            term.at(masses if len(masses) > 1 else float(masses[0, 0]))
            for term in self.hypotheses.signal.terms
        )
        signal = replace(
            self.hypotheses.signal, terms=tuple(replace(term, tails=tails) for term in terms)
        )
        others = [each for each in self.reference.model.components if each not in self.owners]
        model = kept_clear(
            self.reference.model.with_components([*others, signal]), self.whole, self.owners
        )
        return replace(model, floors={**model.floors, signal.yields[0]: self.floors[rows]}), signal

    @cached_property
    def _fits(self) -> tuple[Model, Component, Floats, Maxima, Maxima]:
        model, signal = self._model(slice(None))
        x, place, count = (
            self.reference.start_for(model),
            model.index[signal.yields[0]],
            len(self.errors),
        )
        # Only a spurious signal makes the fit without a signal depend on the mass.
        spurious = any(e.events is not None for term in signal.terms for e in term.effects)
        starts = np.tile(x, (count if spurious else 1, 1))
        null = without_signal(model, signal, starts, self.whole, self.owners)
        start = np.tile(x, (count, 1))
        start[:, place] = np.where(self.events < FEW_EVENTS, self.errors / 2, 0.0)
        for each in self.owners:
            apart = (self.hypotheses.masses - self.whole[each.mass]) / resolution(self.whole, each)
            # As high as the peak, which may be wider.
            narrower = np.minimum(self.hypotheses.widths / self.whole[each.width], 1.0)
            start[:, place] += self.whole[each.n_events] * narrower * np.exp(-(apart**2) / 4)
        best = maximise(model, start)
        # Tails are shares of the yield, so a small deficit with huge ones is a second maximum.
        if signal.tails and (turned := best.x[:, place] < 0).any():
            start = np.where(turned[:, None], best.x[best.value.argmax()], best.x)
            best = maximise(model, start)
        return model, signal, x, null, best

    @property
    def is_settled(self) -> bool:
        """Whether a found peak is here, so that a fit which stops short only understates it."""
        return bool(self.owners) and bool(self._fits[3].converged.all())

    def fit_at(self, row: int) -> tuple[Fitted, Component]:
        model, signal = self._model(slice(row, row + 1))
        best = self._fits[-1]
        return Fitted(model, best.x[row], float(best.value[row])), signal

    def points(
        self,
        calculator: Calculator,
        signs: tuple[float, ...],
        *,
        limits: bool,
        tick: Callable[[], object],
    ) -> tuple[list[ScanPoint], Floats, Flags]:
        """The points, the asymptotic Z of each, and whether that converged.

        A limit whose fits did not converge has no observed value.
        """
        model, signal, x, null, best = self._fits
        n_signal, converged = (
            best.x[:, model.index[signal.yields[0]]],
            best.converged & null.converged,
        )
        z = np.sign(n_signal) * np.sqrt(2 * np.maximum(best.value - null.value, 0.0))
        errors = errors_at(model, best, signal.yields[0])
        # A deficit with no events under it has no curvature of its own.
        errors = np.where((n_signal < 0) & (self.events < 10 * FEW_EVENTS), self.errors, errors)
        direction = signs[0]
        found: Sequence[Limit | None] = [None] * len(z)
        fitted = np.maximum(direction * n_signal, 0.0)
        peak = np.where(fitted > 0, best.value, null.value)
        if limits:
            profile = YieldProfile(model, signal, best.x, direction)
            asimov = profile.asimov(x)
            # An empty window has few events, however many were expected.
            events = np.where(n_signal < EMPTIED * self.floors, 0.0, self.events)
            counted = calculator.counted(self.hypotheses.templates, events) * (direction > 0)
            solved = upper_limits(
                profile,
                asimov,
                fitted=fitted,
                peak=peak,
                error=self.errors,
                counted=counted,
                level=calculator.level,
            )
            found = [
                each if is_sure else accounts.without_observed(each)
                for each, is_sure in zip(solved, converged & asimov.converged, strict=True)
            ]
        points = []
        for row, limit in enumerate(found):
            sign = signs[0] if len(signs) == 1 else np.sign(z[row]) or 1.0
            local_z, local_p, p_error = float(z[row]), float(ndtr(-sign * z[row])), None
            if calculator.kind == "toys":
                fit, single = self.fit_at(row)
                profile = YieldProfile(fit.model, single, fit.x[None])
                if seen := toys.local_p(profile, local_z, calculator.toys, sign):
                    (local_p, p_error), local_z = seen, -sign * float(ndtri(seen[0]))
                limit = limit and toys.limit(
                    profile, limit, fitted[row], peak[row], calculator.toys
                )
            mass, width = float(self.hypotheses.masses[row]), float(self.hypotheses.widths[row])
            few = bool(self.events[row] < FEW_EVENTS)
            points.append(
                ScanPoint(
                    mass,
                    width,
                    local_z,
                    local_p,
                    float(n_signal[row]),
                    float(errors[row]),
                    few,
                    limit,
                    p_error,
                )
            )
            tick()
        return points, z, converged


def blocks_of(
    fit: Fitted, hypotheses: Hypotheses, test: ScoreTest, first: int
) -> Iterator[tuple[Indices, Block]]:
    """The hypotheses in blocks, with their rows. They are the ``test``'s rows from ``first`` on."""
    owners, floors = hypotheses.owners(fit), deepest_deficit(test.fit, hypotheses.templates)
    is_short = sum(len(each.used) for each in fit.model.channels) <= FEW_BINS
    groups: dict[tuple[tuple[Component, ...], int], list[int]] = {}
    for row, each in enumerate(owners):
        groups.setdefault((each, 0 if each or is_short else row // _MASSES_AT_ONCE), []).append(row)
    for (each, _), members in groups.items():
        rows = np.array(members)
        yield (
            rows,
            Block(
                fit,
                hypotheses.where(rows),
                each,
                test.error[first + rows],
                test.events[first + rows],
                floors[rows],
            ),
        )
