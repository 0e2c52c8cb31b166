"""Regression of counts on any inputs: the PoLoN process as users see it."""

import math
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from polon._arrays import Floats
from polon._blas import single_blas_thread
from polon._checks import positive, switch, whole_number
from polon._errors import InputError, NotFittedError, memory_advice
from polon._moved import stable_pickle
from polon.gp.distributions.predictive import NegativeBinomialLogNormal, PoissonLogNormal
from polon.gp.kernels.base import Kernel, SearchRange, require_kernel
from polon.gp.kernels.stationary import RBF
from polon.gp.negative_binomial import NegativeBinomial
from polon.gp.optimise import with_values
from polon.gp.process import Observations, Process, condition
from polon.gp.regression import constraints, inputs
from polon.gp.regression.diagnosis import Diagnosis, diagnose
from polon.gp.regression.rows import Rows, distinct_rows
from polon.gp.regression.sampling import sample_process
from polon.gp.regression.size import Approximation, excess_error, rank_limit, too_rough
from polon.gp.regression.wide_search import search_widely

_LIKELIHOODS = ("poisson", "negative_binomial")
_LARGEST_SIZE = 10**9
_DEFAULT_KERNEL = RBF()


@stable_pickle
@dataclass(frozen=True)
class _Fit:
    process: Process
    columns: inputs.Columns | None
    diagnosis: Diagnosis


@stable_pickle
class PoLoN:
    """Counts at the rate exposure · exp(λ(x)), where λ is a zero-mean Gaussian process.

    The model of Saha, Gandrakota and Morozov, "Poisson Log-Normal Process for Count Data
    Prediction", in the Laplace approximation.

    Args:
        kernel: The covariance of λ. Its values are starts, unless they are held fixed.
        likelihood: ``"poisson"``, or ``"negative_binomial"`` for counts that scatter more.
        dispersion: The negative binomial's φ in variance = μ + φ μ²: a start, unless held fixed.
        optimise: Whether to choose the hyperparameters by maximising the evidence.
        fixed: Names of the hyperparameters that keep their given values.
        bounds: ``{name: (low, high)}``. ``None`` at either end keeps the default.
        jitter: The paper's ε, an independent variance of λ at each distinct input.
        tolerance: The error of the log evidence that the low-rank covariance aims for.
        max_rank: The highest rank to use. The default depends on the number of inputs.

    Example:
        >>> model = PoLoN(RBF()).fit([1, 2, 3, 4, 5, 6], [4, 7, 15, 24, 21, 12])
        >>> model.converged, int(model.predict([3.5]).mode[0])
        (True, 18)
    """

    def __init__(
        self,
        kernel: Kernel = _DEFAULT_KERNEL,
        *,
        likelihood: Literal["poisson", "negative_binomial"] = "poisson",
        dispersion: float | None = None,
        optimise: bool = True,
        fixed: Iterable[str] = (),
        bounds: constraints.Bounds | None = None,
        jitter: float = 0.0,
        tolerance: float = 1e-6,
        max_rank: int | None = None,
    ) -> None:
        require_kernel(kernel)
        if likelihood not in _LIKELIHOODS:
            raise InputError(f"likelihood must be one of {_LIKELIHOODS}, not {likelihood!r}.")
        if dispersion is not None and likelihood == "poisson":
            raise InputError("A dispersion needs likelihood='negative_binomial'.")
        if "dispersion" in kernel.hyperparameters:
            raise InputError(
                "The name 'dispersion' is the likelihood's. Rename the kernel's field."
            )
        if isinstance(fixed, Mapping) or not isinstance(fixed, Iterable):
            raise InputError(
                f"fixed takes names, such as ['length_scale'], not {fixed!r}. "
                "Give the values to the kernel."
            )
        self._kernel, self._likelihood = kernel, likelihood
        self._optimise = switch(optimise, "optimise", "To hold some values, name them in fixed.")
        self._dispersion = None if dispersion is None else positive(dispersion, "dispersion")
        self._fixed = (fixed,) if isinstance(fixed, str) else tuple(fixed)
        self._bounds = constraints.checked_bounds({} if bounds is None else bounds)
        self._jitter = 0.0 if jitter == 0 else positive(jitter, "jitter")
        self._tolerance = positive(tolerance, "tolerance")
        self._max_rank = (
            None if max_rank is None else whole_number(max_rank, "max_rank", 1, _LARGEST_SIZE)
        )
        self._fit: _Fit | None = None

    @memory_advice("Use fewer points.")
    def fit(self, X: Any, counts: Any, *, exposure: Any = None) -> Self:
        """Fit to one count for each row of ``X``.

        Args:
            X: A flat list for one input, an (n, d) array, a data frame or a dict of columns.
            counts: Whole numbers, zero or more.
            exposure: The time, area or bin width over which a row was counted: one number, or one
                for each row.

        Returns:
            This model. Read its ``converged`` and ``warnings`` before trusting it.

        Raises:
            InputError: The data cannot be used, or are too many for this kernel.
        """
        self._fit = None
        x = inputs.read_inputs(X)
        if len(x) == 0:
            raise InputError("X has no rows. Give at least one observation.")
        counts, exposure = (
            inputs.read_counts(counts, len(x)),
            inputs.read_exposure(exposure, len(x)),
        )
        rows = Rows(*distinct_rows(x), counts, exposure)
        observations = self._observations(rows)
        kernel = self._kernel.for_inputs(rows.x)

        values = kernel.hyperparameters
        defaults = kernel.search_ranges(rows.x, observations.log_rate_variance())
        if self._likelihood == "negative_binomial":
            values = values | {"dispersion": self._dispersion or math.nan}
            defaults = defaults | {"dispersion": rows.dispersion_range()}
        given = {name: value for name, value in values.items() if not math.isnan(value)}
        fixed = self._fixed if self._optimise else (*self._fixed, *defaults)
        ranges = constraints.free_ranges(defaults, given, fixed, self._bounds)

        with _threads_for(observations):
            _check_kernel(kernel, observations, ranges)
            may_refuse = self._max_rank is None
            optimum = search_widely(kernel, observations, ranges, given, may_refuse=may_refuse)
        self._refuse_if_truncated(optimum.process)
        self._fit = _Fit(optimum.process, inputs.column_names(X), diagnose(optimum, rows, ranges))
        return self

    @memory_advice("Use fewer points.")
    def predict(
        self, X: Any, *, exposure: Any = None
    ) -> PoissonLogNormal | NegativeBinomialLogNormal:
        """The distribution of a new count at each row of ``X``.

        Args:
            X: Inputs as for :meth:`fit`. Columns of a data frame are found by name.
            exposure: That of the new counts; by default 1.

        Returns:
            One distribution for each row. Its ``mu`` and ``sigma`` are the posterior mean and
            standard deviation of the log-rate, exposure included.
        """
        process, x = self._fitted.process, self._new_inputs(X)
        log_exposure = np.log(inputs.read_exposure(exposure, len(x)))
        with _threads_for(process.observations):
            mean, variance = process.predict(x)
        mu, sigma = mean + log_exposure, np.sqrt(variance)
        likelihood = process.observations.likelihood
        if isinstance(likelihood, NegativeBinomial):
            return NegativeBinomialLogNormal(mu, sigma, likelihood.dispersion)
        return PoissonLogNormal(mu, sigma)

    def sample_rates(
        self,
        X: Any,
        size: int = 1,
        *,
        exposure: Any = None,
        seed: int | np.random.Generator | None = None,
    ) -> Floats:
        """Draw whole rate curves, exposure · exp(λ), from the posterior.

        Args:
            X: Inputs as for :meth:`predict`.
            size: The number of curves.
            exposure: One number, or one for each row; by default 1.
            seed: A seed or a NumPy generator.

        Returns:
            An array of shape (size, len(X)), correlated along each row.
        """
        process, x = self._fitted.process, self._new_inputs(X)
        exposure = inputs.read_exposure(exposure, len(x))
        size = whole_number(size, "size", 1, _LARGEST_SIZE)
        try:
            generator = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise InputError(f"seed must be a whole number or a Generator, not {seed!r}.") from None
        max_rank = max(rank_limit(len(x)), self._max_rank or 0)
        with _threads_for(process.observations), np.errstate(over="ignore"):
            return exposure * np.exp(sample_process(process, x, size, generator, max_rank))

    @property
    def log_evidence(self) -> float:
        """The log-probability of all the counts given the hyperparameters, log t! included.

        In the Laplace approximation it is log p(t | λ) − λᵀ C⁻¹ λ / 2 − log det(1 + W C) / 2 at
        the mode λ, where C is the prior covariance and W the curvature of −log p(t | λ)
        (Rasmussen and Williams, *Gaussian Processes for Machine Learning*, section 3.4).
        """
        return float(self._fitted.process.log_evidence)

    def log_evidence_at(self, hyperparameters: Mapping[str, float]) -> float:
        """The log evidence with some hyperparameters changed from their fitted values."""
        if not isinstance(hyperparameters, Mapping):
            raise InputError(f"Give values by name, as in {self.hyperparameters}.")
        fitted, known = self._fitted.process, self.hyperparameters
        values = {
            full: positive(hyperparameters[name], name)
            for name in sorted(hyperparameters)
            for full in constraints.matching(name, known)
        }
        with _threads_for(fitted.observations):
            process = condition(*with_values(fitted.kernel, fitted.observations, values), fitted)
        self._refuse_if_truncated(process)
        if not process.posterior.converged:
            raise InputError(
                f"The log-rates do not converge at {values}. Choose values nearer to {known}."
            )
        return float(process.log_evidence)

    @property
    def kernel(self) -> Kernel:
        """The kernel with its fitted values, or as it was given if there is no fit yet."""
        return self._fit.process.kernel if self._fit else self._kernel

    @property
    def hyperparameters(self) -> dict[str, float]:
        """The fitted values by name: the kernel's, and any ``dispersion``."""
        process = self._fitted.process
        likelihood = process.observations.likelihood
        if isinstance(likelihood, NegativeBinomial):
            return process.kernel.hyperparameters | {"dispersion": likelihood.dispersion}
        return process.kernel.hyperparameters

    @property
    def converged(self) -> bool:
        """Whether the log-rates and the free hyperparameters reached a maximum."""
        return self._fitted.diagnosis.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before trusting the fit, in sentences."""
        return self._fitted.diagnosis.warnings

    @property
    def approximation(self) -> Approximation:
        """The rank of the covariance that was used, and the error that it makes."""
        return self._fitted.diagnosis.approximation

    def __repr__(self) -> str:
        text = f"PoLoN({self.kernel!r}, likelihood={self._likelihood!r}"
        if self._fit is None:
            return f"<{text}), not fitted>"
        if dispersion := self.hyperparameters.get("dispersion"):
            text += f", dispersion={dispersion:.6g}"
        status = "converged" if self.converged else "NOT CONVERGED"
        notes = "".join(f"\n  warning: {warning}" for warning in self.warnings)
        return f"<{text}), log evidence {self.log_evidence:.3f}, {status}{notes}>"

    @property
    def _fitted(self) -> _Fit:
        if self._fit is None:
            raise NotFittedError("This model is not fitted. Call fit(X, counts) first.")
        return self._fit

    def _new_inputs(self, X: Any) -> Floats:
        process = self._fitted.process
        x = inputs.read_inputs(X, self._fitted.columns, process.observations.x.shape[1])
        process.kernel.for_inputs(x)
        return x

    def _observations(self, rows: Rows) -> Observations:
        default_rank = rank_limit(len(rows.x))
        is_poisson = self._likelihood == "poisson"
        return Observations(
            rows.x,
            np.log(rows.total_exposure),
            rows.poisson() if is_poisson else rows.negative_binomial(self._dispersion or 1.0),
            jitter=self._jitter,
            tolerance=self._tolerance,
            max_rank=self._max_rank or default_rank,
        )

    def _refuse_if_truncated(self, process: Process) -> None:
        """A rank that the user chose is used whatever its error, with a warning."""
        if self._max_rank is None and excess_error(process):
            raise too_rough(process)


def _check_kernel(
    kernel: Kernel, observations: Observations, ranges: Mapping[str, SearchRange]
) -> None:
    first = {name: min(max(r.starts[0], r.low), r.high) for name, r in ranges.items()}
    constraints.check_covariance(with_values(kernel, observations, first)[0], observations.x)


def _threads_for(observations: Observations) -> AbstractContextManager[None]:
    """More threads pay only for large matrices of full rank."""
    points = len(observations.x)
    return nullcontext() if 1000 < points <= observations.max_rank else single_blas_thread()
