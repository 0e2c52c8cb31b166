"""Each category's own signal strength, and whether they agree."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.profile import deepest_deficit
from polon.hunt.infer.starts import unit_templates
from polon.hunt.model.components import Component, Term
from polon.hunt.model.normalisation import Amounts
from polon.hunt.model.parameters import Parameter, Values
from polon.hunt.results import Estimate


@dataclass(frozen=True)
class Agreement:
    """The ``tied`` fit of a signal, repeated with a free yield in each category.

    All else stays common to the categories: the mass, the shape and the systematics.
    """

    tied: Fitted
    signal: Component

    @cached_property
    def _yields(self) -> dict[int, Parameter]:
        """The whole yield as each category measures it, if any of the signal lies in its bins."""
        (common,), model = self.signal.yields, self.tied.model
        rest = self.tied.carried_to(model, {common: 0.0})
        templates, found = unit_templates(model, self.signal, self.tied.x), {}
        nothing = [sparse.csr_array(each.shape) for each in templates]
        for number, own in enumerate(templates):
            if own.count_nonzero():
                floor = deepest_deficit(rest, [*nothing[:number], own, *nothing[number + 1 :]])[0]
                # A category that holds little of the signal needs a far larger yield to fill it.
                reach = common.reach * max(1.0, abs(sum(t.sum() for t in templates) / own.sum()))
                start = max(self.tied[common], floor / 2)
                found[number] = replace(common, start=start, reach=reach, low=float(floor))
        return found

    @cached_property
    def _free(self) -> Fitted:
        terms = (replace(t, n_events=self._yields.get(t.channel, 0.0)) for t in self.signal.terms)
        signal, model = replace(self.signal, terms=tuple(terms)), self.tied.model
        components = [signal if each is self.signal else each for each in model.components]
        return self.tied.carried_to(model.with_components(components)).refitted()

    @property
    def p(self) -> float | None:
        """2 Δ log L between the two fits follows χ² with one degree less than there are yields."""
        if len(self._yields) < 2 or not self._free.converged:
            return None
        q = 2 * max(self._free.value - self.tied.value, 0.0)
        return float(chdtrc(len(self._yields) - 1, q))

    def strengths(self, expected: Amounts) -> list[Estimate | None]:
        """Each category's own signal strength, with its error from Fisher's matrix."""
        free = self._free
        # A deficit lowers the variance of the counts, to nothing if it empties the window. Its
        # error is therefore taken at no signal.
        deficits = {each: 0.0 for each in self._yields.values() if free[each] < 0}
        at = free.carried_to(free.model, deficits) if deficits else free

        def strength(term: Term) -> Estimate | None:
            if (own := self._yields.get(term.channel)) is None or not free.converged:
                return None

            def ratio(values: Values) -> np.ndarray:
                return values(own) / values(expected, values(term.mass))

            moving = [own, term.mass] if isinstance(term.mass, Parameter) else [own]
            return Estimate(free[ratio], at.error(ratio, moving), None, None)

        return list(map(strength, self.signal.terms))
