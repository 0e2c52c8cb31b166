"""Whether a regression can be trusted, and if not, why."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from polon._moved import stable_pickle
from polon.gp.kernels.base import SearchRange
from polon.gp.negative_binomial import NegativeBinomial
from polon.gp.optimise import Optimum
from polon.gp.process import Process
from polon.gp.regression.rows import Rows
from polon.gp.regression.size import Approximation

_MOST_CHECKED = 200
# A Poisson count of this mean is zero once in 150 times.
_IMPLAUSIBLE_MEAN = 5.0


@stable_pickle
@dataclass(frozen=True)
class Diagnosis:
    converged: bool
    warnings: tuple[str, ...]
    approximation: Approximation


def diagnose(optimum: Optimum, rows: Rows, ranges: Mapping[str, SearchRange]) -> Diagnosis:
    """Check a finished search: its convergence, bounds, rank and residuals."""
    process = optimum.process
    likelihood, values = process.observations.likelihood, process.kernel.hyperparameters
    points, rank = process.factor.features.shape
    error = process.truncation_error()
    warnings = []
    if not process.posterior.converged:
        warnings.append("The log-rates did not converge. Try a smaller amplitude, or bounds on it.")
    elif not optimum.converged:
        warnings.append(
            "The search for hyperparameters stopped short of a maximum. "
            "Try other starting values or bounds, or fewer free hyperparameters."
        )
    if error > max(process.observations.tolerance, 0.05):
        at_limit = rank == process.observations.max_rank
        warnings.append(
            f"The covariance has rank {rank}, and the log evidence could be off by {error:.2g}. "
            + ("Raise max_rank." if at_limit else "Rounding error allows no better.")
        )
    if isinstance(likelihood, NegativeBinomial):
        values = values | {"dispersion": likelihood.dispersion}
    else:
        ratio, deviations = rows.scatter(process.posterior.log_rate)
        if ratio > 1.2 and deviations > 5:
            warnings.append(
                f"The counts vary {ratio:.3g} times as much as Poisson counts, so intervals are "
                "too narrow. Try likelihood='negative_binomial', or another kernel."
            )
    if neighbour_agreement(process) > 5:
        warnings.append(
            "Neighbouring counts depart from the fit together, so it misses some structure. "
            "Try another kernel or a shorter length scale, with binned inputs if there are many."
        )
    if _overshoots_zero_counts(process, rows):
        warnings.append(
            "Where counts are zero the log-rate has no lower bound, and the Laplace approximation "
            "makes its error symmetric. The mean, the variance and upper limits there are far too "
            "high. Use the mode or the median, ppf(0.5), or put bounds on the amplitude."
        )
    for name in optimum.at_bounds:
        side = "lower" if values[name] ** 2 < ranges[name].low * ranges[name].high else "upper"
        warnings.append(f"{name} is at its {side} bound, {values[name]:.4g}.")
    if not rows.totals.any():
        warnings.append("Every count is zero, so the data bound the rate only from above.")
    approximation = Approximation(points, rank, process.factor.residual, error)
    return Diagnosis(optimum.converged, tuple(warnings), approximation)


def _overshoots_zero_counts(process: Process, rows: Rows) -> bool:
    """Whether a wide log-normal alone lifts the mean far above a count that was seen to be zero."""
    empty = np.flatnonzero(rows.totals == 0)
    if not len(empty):
        return False
    empty = empty[np.linspace(0, len(empty) - 1, min(len(empty), _MOST_CHECKED), dtype=int)]
    mean, variance = process.predict(rows.x[empty])
    log_median = mean + np.log(rows.total_exposure[empty])
    return bool(np.any((log_median < 0) & (log_median + variance / 2 > np.log(_IMPLAUSIBLE_MEAN))))


def neighbour_agreement(process: Process) -> float:
    """The correlation of the residuals at adjacent sorted inputs, in standard deviations.

    Structure too fine for the rank's limit leaves a smooth fit with no other sign of trouble.
    """
    _, score, curvature = process.posterior.terms
    residual = score / np.sqrt(np.maximum(curvature, 1e-3))
    products = residual[1:] * residual[:-1]
    return float(products.sum() / np.sqrt(products @ products + len(residual)) * np.sqrt(2))
