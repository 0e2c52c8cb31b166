"""How a p-value and a limit are to be worked out."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._checks import finite, one_of, switch, whole_number
from polon._errors import InputError
from polon.hunt.infer.limits import FEW_EVENTS, Counted
from polon.hunt.infer.scores import Templates
from polon.hunt.infer.tasks import checked_executor
from polon.hunt.infer.toys import Toys

DEFAULT_LEVEL = 0.95
# Every toy's result is kept in memory, and a larger number is most likely a typing error.
MAX_TOYS = 10_000_000
# With fewer toys, not even ten lie in the 5% tail that sets a limit.
_LEAST_TOYS = 200


def _checked_seed(seed: Any) -> int:
    """None draws a fresh seed, which the result records."""
    if seed is None:
        return int(np.random.default_rng().integers(2**32))
    return whole_number(seed, "seed", 0, 2**64 - 1)


@dataclass(frozen=True)
class Calculator:
    """``kind`` is "auto", "asymptotic" or "toys"."""

    kind: str
    level: float
    toys: Toys

    @classmethod
    def of(
        cls, kind: Any, level: Any, toys: Any, seed: Any, executor: Executor | None, progress: Any
    ) -> "Calculator":
        one_of(kind, "calculator", "auto", "asymptotic", "toys")
        if not 0.5 <= finite(level, "confidence level") <= 0.9999:
            raise InputError(
                f"The confidence level must lie between 0.5 and 0.9999, such as 0.9, not {level:g}."
            )
        count = whole_number(toys, "number of toys", _LEAST_TOYS * (kind == "toys"), MAX_TOYS)
        return cls(
            kind,
            float(level),
            Toys(
                count, _checked_seed(seed), checked_executor(executor), switch(progress, "progress")
            ),
        )

    def quiet(self) -> "Calculator":
        return replace(self, toys=replace(self.toys, progress=False))

    def counted(self, templates: Templates, events: Floats, direction: float) -> Counted:
        """The rows that use Poisson sums: those with an excess on few background ``events``."""
        is_excess = direction > 0 and not any((each.data < 0).any() for each in templates)
        weight = (
            np.clip(2 - events / FEW_EVENTS, 0.0, 1.0) * is_excess * (self.kind != "asymptotic")
        )
        return Counted(weight, np.sum([each.sum(axis=1) for each in templates], axis=0))
