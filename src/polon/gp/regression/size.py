"""How large a regression may be, and how closely its low-rank covariance follows the exact one."""

import math
from dataclasses import dataclass

from polon._errors import InputError
from polon._moved import stable_pickle
from polon.gp.process import Process

MOST_POINTS = 1_000_000
# Up to this many distinct inputs, the rank is not limited.
_EXACT_POINTS = 2000
# The factor holds points × rank numbers, and a fit keeps up to four such matrices.
_MOST_NUMBERS = 20_000_000
_LEAST_RANK = 64
# A fit whose estimated error of the log evidence is larger than this is refused.
_LARGEST_ERROR = 10.0

_FEWER_POINTS = "Round or bin the inputs, since repeated inputs cost nothing"


@stable_pickle
@dataclass(frozen=True)
class Approximation:
    """The covariance of ``points`` distinct inputs was replaced by one of rank ``rank``."""

    points: int
    rank: int
    variance_error: float
    """The largest error of any prior variance or covariance of the log-rates at those inputs."""
    log_evidence_error: float
    """An estimate of the resulting error of the log evidence."""


def rank_limit(points: int) -> int:
    """The rank that keeps a step as cheap as an exact one at 2,000 points, and memory bounded."""
    if points > MOST_POINTS:
        raise InputError(
            f"There are {points:,} distinct inputs, and the limit is {MOST_POINTS:,}. "
            f"{_FEWER_POINTS}."
        )
    by_time = math.isqrt(_EXACT_POINTS**3 // max(points, 1))
    return max(min(by_time, _MOST_NUMBERS // max(points, 1)), _LEAST_RANK)


def excess_error(process: Process) -> float:
    """The error of the log evidence if the rank's limit makes it unacceptable, or else zero."""
    points, rank = process.factor.features.shape
    if not points > rank == process.observations.max_rank:
        return 0.0
    error = process.truncation_error()
    return error if error > max(process.observations.tolerance, _LARGEST_ERROR) else 0.0


def too_rough(process: Process) -> InputError:
    points, rank = process.factor.features.shape
    error = process.truncation_error()
    return InputError(
        f"At {points:,} distinct inputs the rank is limited to {rank}, which is too low for this "
        f"kernel: the log evidence could be off by {error:.2g}. {_FEWER_POINTS}; or use a smoother "
        "kernel or a longer length scale; or raise max_rank, at a cost in time and memory."
    )
