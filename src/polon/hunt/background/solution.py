"""A fit together with the priors of its backgrounds, and how the two are brought to agree."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from polon._arrays import Floats
from polon.gp.laplace import start_near
from polon.hunt.background.evidence import Evidence
from polon.hunt.background.shaped import Shaped
from polon.hunt.background.smoothness import Smoothness
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.maximise import Effort
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component
from polon.hunt.model.likelihood import Model
from polon.hunt.model.parameters import Parameter
from polon.hunt.model.transitions import Transition

_MOST_ROUNDS = 5
# A tenth of a unit of log evidence decides nothing. A long spectrum is fitted again so often that
# a few steps each time are enough.
_SHORT, _LONG = Effort(0.02, 25), Effort(0.1, 9)


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit, with the prior of each channel's background.

    A pinned background has no prior. The ``held`` parameters stay where they are.
    """

    fit: Fitted
    priors: tuple[Smoothness | None, ...]
    held: Collection[Parameter] = ()

    @classmethod
    def starting(
        cls, model: Model, priors: Sequence[Smoothness | None], held: Collection[Parameter] = ()
    ) -> "Solution":
        """A first fit, which starts with each background following its counts."""
        fit = Fitted(model, model.vector(0.0, (each.start for each in model.index)))
        found = cls(fit, tuple(priors), held)
        for number, (channel, prior) in enumerate(zip(model.channels, priors, strict=True)):
            if prior is not None:
                counts, peaks = channel.counts, fit.curves[number][1] - channel.counts.shift
                clear = channel.used & (peaks < 1e-3 * (abs(counts.values) + 1))
                clear = clear if clear.any() else channel.used
                seen = np.interp(channel.centres, channel.centres[clear], counts.values[clear])
                # Where a shape expects next to nothing, an empty bin is no reason to raise it.
                least = (
                    np.minimum(np.exp(channel.offset), 0.5) if isinstance(prior, Shaped) else 0.5
                )
                found = found.with_background(
                    number, prior, following=seen if counts.gaussian else np.log(seen + least)
                )
        return replace(found._holding_peaks().refitted(), held=held)

    @property
    def model(self) -> Model:
        return self.fit.model

    def refitted(self) -> "Solution":
        is_short = len(self.model.segments) == len(self.priors)
        return self.at(self.fit.refitted(self.held, _SHORT if is_short else _LONG))

    def at(self, fit: Fitted) -> "Solution":
        return replace(self, fit=fit)

    def with_components(
        self, components: Sequence[Component], moved: Mapping[Parameter, float] | None = None
    ) -> "Solution":
        """Fitted again with other components."""
        return self.at(
            self.fit.carried_to(self.model.with_components(components), moved)
        ).refitted()

    def with_background(
        self,
        number: int,
        prior: Smoothness | None,
        structure: tuple[Transition, ...] | None = None,
        following: Floats | None = None,
    ) -> "Solution":
        """With another prior or structure in one channel, starting at the present background."""
        old = self.model.channels[number]
        process = self.fit.curves[number][0] if following is None else following
        weight = np.ones_like(process) if old.counts.gaussian else old.counts.background(process)
        features = prior.features(old, weight + 1 / len(weight)) if prior else old.features
        structure = old.structure if structure is None else structure
        model = self.model.with_channel(number, features=features, structure=structure)
        x = self.fit.start_for(model)
        values, offset = model.values(x), old.offset
        for transition in structure:
            factor = transition.log_factor(old.edges, values)[0]
            offset = offset + factor
            if transition.at not in self.model.index:
                weight = weight * np.exp(np.minimum(2 * factor, 0.0))
        if prior:
            x[model.latent[number]] = start_near(features, offset, process, weight * old.used)
        priors = (*self.priors[:number], prior, *self.priors[number + 1 :])
        return replace(self, fit=Fitted(model, x), priors=priors)

    def with_structure(
        self, removed: Collection[Transition], added: Mapping[Transition, Sequence[int]]
    ) -> "Solution":
        """Fitted again with other transitions. ``added`` has the channels that share each one."""
        found = self
        for number, channel in enumerate(self.model.channels):
            new = [each for each, numbers in added.items() if number in numbers]
            structure = (*(each for each in channel.structure if each not in removed), *new)
            if structure != channel.structure:
                found = found.with_background(number, self.priors[number], structure)
        return found.refitted()

    def with_end(self, end: Transition, numbers: Sequence[int]) -> "Solution":
        """Fitted again with a threshold or an end point in these channels.

        The background is first stiffened there, or it would go on imitating the end.
        """
        priors = tuple(
            prior.cleared_at(end.at.start) if prior and number in numbers else prior
            for number, prior in enumerate(self.priors)
        )
        stiff = replace(self._holding_peaks(), priors=priors)
        return replace(stiff.with_structure((), {end: numbers}), held=self.held)

    def _holding_peaks(self) -> "Solution":
        """With the found peaks held. On a poor prior they would move to make up for its faults."""
        found = (each for each in self.model.components if each.role == "found")
        return replace(self, held=[*self.held, *(p for each in found for p in each.parameters)])

    def evidence(self, number: int) -> Evidence:
        prior = self.priors[number]
        (low, high), index = self.model.bounds[:, 0], self.model.index
        # A parameter at a bound cannot make up for a stiffer prior.
        held = [*self.held, *(p for p, i in index.items() if not low[i] < self.fit.x[i] < high[i])]
        return Evidence(self.fit, number, held, prior.places if prior else ())

    def settled(self, *, explore: bool = False) -> "Solution":
        """Tune the priors and fit again, in turn, until they stay. ``explore`` tries stretches."""
        found = self
        for _ in range(_MOST_ROUNDS):
            start = found = found._with_bin_means()
            for number, prior in enumerate(start.priors):
                if (
                    prior
                    and (tuned := prior.tuned(start.evidence(number), explore=explore)) is not prior
                ):
                    found = found.with_background(number, tuned)
            if found is start:
                break
            found = found.refitted()
            # The evidence was exact if the fit has hardly moved: by a χ² of a few.
            moved = sum(
                np.square((new[0] - old[0]) * linear.by_process).sum()
                for new, old, linear in zip(
                    found.fit.curves, start.fit.curves, found.fit.linearised, strict=True
                )
            )
            if moved < 10:
                break
        return found

    def stiffer(self, factor: float) -> "Solution":
        """With longer length scales, and not fitted again."""
        found = self
        for number, prior in enumerate(self.priors):
            if prior:
                found = found.with_background(number, prior.stiffer(factor))
        return found

    def cautious(self) -> "Solution":
        """With the priors to draw conclusions with, and not fitted again."""
        found = self
        for number, prior in enumerate(self.priors):
            if prior and (freer := prior.cautious(self.evidence(number))) is not prior:
                found = found.with_background(number, freer)
        return found

    def _with_bin_means(self) -> "Solution":
        """Correct uneven bins for their mean density, which is not that at their centre.

        On even bins the correction is itself smooth, and the process takes it up. A simulated
        shape has the bins' means already.
        """
        model = self.model
        for number, channel in enumerate(model.channels):
            prior = self.priors[number]
            is_flat = prior and not isinstance(prior, Shaped) and not channel.counts.gaussian
            if is_flat and not is_even(channel):
                process = channel.features @ self.fit.x[model.latent[number]]
                slope = np.gradient(process, channel.centres, edge_order=2)
                half_rise = np.clip(abs(slope) * channel.widths / 2, 1e-8, 5.0)
                bend = np.clip(
                    np.gradient(slope, channel.centres) * channel.widths**2 / 24, -0.1, 0.1
                )
                offset = flat_offset(channel) + np.log(np.sinh(half_rise) / half_rise) + bend
                change = offset - channel.offset
                if np.square(change * self.fit.linearised[number].by_process).sum() > 0.01:
                    model = model.with_channel(number, offset=offset)
        return self if model is self.model else self.at(Fitted(model, self.fit.x)).refitted()


def is_even(channel: Channel) -> bool:
    return bool(np.ptp(channel.widths) < 1e-3 * channel.widths.mean())


def flat_offset(channel: Channel) -> Floats:
    """The log counts of a flat spectrum, with as many events as the used bins."""
    exposure = channel.widths / channel.counts.scale
    level = (channel.counts.values[channel.used].sum() + 0.5) / exposure[channel.used].sum()
    return np.log(level * exposure)
