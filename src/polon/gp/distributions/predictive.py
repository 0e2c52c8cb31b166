"""The distribution of a count whose log rate is normal: what a fitted process predicts."""

from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from polon._arrays import Flags, Floats
from polon._errors import InputError
from polon._moved import stable_pickle
from polon.gp.distributions import count_search, mixture
from polon.gp.distributions.counting import LEAST_DISPERSION
from polon.gp.distributions.mixture import Mixture

# Distributions are integrated this many at a time, which bounds the memory.
_BLOCK = 512
# NumPy draws no Poisson count above 9e18, and long before that the law is normal.
_LARGEST_POISSON_RATE = 1e12


class _LogNormalCounts:
    """What the predictive distributions share. Everything broadcasts; scalars give scalars."""

    def __init__(self, **parameters: ArrayLike) -> None:
        arrays = {name: _as_numbers(name, value) for name, value in parameters.items()}
        for name, array in arrays.items():
            _require(name, array, np.isfinite(array), "be finite")
            if name != "mu":
                _require(name, array, array >= 0, "be zero or positive")
        self._shape = _common_shape({name: array.shape for name, array in arrays.items()})
        self._parameters = {
            name: np.broadcast_to(array, self._shape) for name, array in arrays.items()
        }

    @property
    def mu(self) -> Floats:
        """The mean of the log rate."""
        return self._parameter("mu")

    @property
    def sigma(self) -> Floats:
        """The standard deviation of the log rate."""
        return self._parameter("sigma")

    @property
    def shift(self) -> Floats:
        """The known rate that is added to the log-normal one."""
        return self._parameter("shift")

    @property
    def mean(self) -> Floats:
        """The mean count, exp(mu + sigma²/2) + shift, which is also the mean rate."""
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(self.mu + self.sigma**2 / 2) + self.shift

    @property
    def var(self) -> Floats:
        """The variance of the count, mean + (exp(sigma²) − 1) exp(2 mu + sigma²).

        A dispersion adds itself times exp(2 mu + 2 sigma²).
        """
        with np.errstate(all="ignore"):
            log_square = 2 * (self.mu + self.sigma**2)
            of_rate = np.exp(log_square + np.log(-np.expm1(-(self.sigma**2))))
            of_dispersion = np.exp(log_square + np.log(self._parameter("dispersion")))
            return self.mean + of_rate + of_dispersion

    @property
    def mode(self) -> NDArray[Any]:
        """The most probable count, as integers (floats if one is too large for 64 bits)."""
        everywhere = np.ones(self._shape, dtype=bool)
        modes = np.zeros(self._shape)
        modes = self._fill(modes, everywhere, lambda part, _: count_search.mode(part), modes)
        return _as_counts(modes)

    def pmf(self, k: ArrayLike) -> Floats:
        """Return the probability of the count ``k``: zero if it is negative or not whole."""
        with np.errstate(under="ignore"):
            return np.exp(self.logpmf(k))

    def logpmf(self, k: ArrayLike) -> Floats:
        """Return the logarithm of ``pmf``, which stays finite where ``pmf`` underflows."""
        k = self._argument("k", k)
        possible = (k >= 0) & (k == np.floor(k)) & np.isfinite(k)
        return self._fill(np.full(k.shape, -np.inf), possible, mixture.log_pmf, k)

    def cdf(self, k: ArrayLike) -> Floats:
        """Return the probability of a count of at most ``k``."""
        return self._tail(k, upper=False)

    def sf(self, k: ArrayLike) -> Floats:
        """Return the probability of a count above ``k``, accurate where 1 - cdf rounds to zero."""
        return self._tail(k, upper=True)

    def ppf(self, q: ArrayLike) -> Floats:
        """Return the least count whose ``cdf`` reaches ``q``.

        As in SciPy the result is a float, which is -1 for q = 0 and infinite for q = 1.
        A quantile above 10²⁸⁰ is infinite too.
        """
        q = self._argument("q", q)
        _require("q", q, (q >= 0) & (q <= 1), "be a probability from 0 to 1")
        return self._quantile(q)

    def interval(self, level: ArrayLike = 0.95) -> tuple[Floats, Floats]:
        """Return the ends, both included, of the central interval of the count.

        Counts are whole, so the interval holds at least the probability ``level``.
        """
        outside = self._each_tail(level)
        # The largest level below 1 must not round to an infinite upper end.
        low, high = self._quantile(np.stack([outside, np.minimum(1 - outside, 1 - 2.0**-53)]))
        return low, high

    def rate_interval(self, level: ArrayLike = 0.95) -> tuple[Floats, Floats]:
        """Return the ends of the central interval of the rate, without the counting noise."""
        reach = -special.ndtri(self._each_tail(level)) * self.sigma
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(self.mu - reach) + self.shift, np.exp(self.mu + reach) + self.shift

    def sample(
        self,
        size: int | tuple[int, ...] | None = None,
        *,
        seed: int | np.random.Generator | None = None,
    ) -> NDArray[Any]:
        """Draw independent counts, as integers (floats if one is too large for 64 bits).

        As in NumPy, ``size`` is the shape of the result: ``(1000, n)`` draws 1000 counts from
        each of n distributions. The default is one count from each.
        """
        try:
            generator = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise InputError(
                f"seed must be a non-negative integer or a numpy Generator, not {seed!r}."
            ) from None
        try:
            mu = np.broadcast_to(self.mu, self._shape if size is None else size)
        except (TypeError, ValueError):
            raise InputError(
                f"size is the shape of the result, and {size!r} does not fit distributions of "
                f"shape {self._shape}. For 1000 draws from each, pass size={(1000, *self._shape)}."
            ) from None
        with np.errstate(all="ignore"):
            rate = np.exp(mu + self.sigma * generator.standard_normal(mu.shape)) + self.shift
            rate = np.minimum(rate, 1e300)
            dispersion = self._parameter("dispersion")
            if dispersion.any():
                shape = 1 / np.maximum(dispersion, LEAST_DISPERSION)
                rate = rate * (generator.standard_gamma(shape, mu.shape) / shape)
            huge = rate > _LARGEST_POISSON_RATE
            counts = np.asarray(generator.poisson(np.where(huge, 0.0, rate)), dtype=float)
            if huge.any():
                noise = generator.standard_normal(mu.shape) / np.sqrt(rate)
                counts = np.where(huge, np.rint(rate * (1 + noise)), counts)
        return _as_counts(counts)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(**{name: array[index] for name, array in self._parameters.items()})

    def __iter__(self) -> Iterator[Self]:
        if not self._shape:
            raise TypeError("A single distribution cannot be iterated over.")
        return (self[i] for i in range(self._shape[0]))

    def __reduce__(self) -> tuple[type[Self], tuple[Floats, ...]]:
        return type(self), tuple(self._parameters.values())

    def __repr__(self) -> str:
        shown = (
            f"{name}={np.array2string(array, separator=', ', threshold=6, max_line_width=200)}"
            for name, array in self._parameters.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def _parameter(self, name: str) -> Floats:
        return self._parameters.get(name, np.broadcast_to(0.0, self._shape))[()]

    def _argument(self, name: str, value: ArrayLike) -> Floats:
        array = _as_numbers(name, value)
        shape = _common_shape({name: array.shape, "the distribution": self._shape})
        return np.broadcast_to(array, shape)

    def _each_tail(self, level: ArrayLike) -> Floats:
        level = self._argument("level", level)
        _require("level", level, (level > 0) & (level < 1), "lie between 0 and 1, such as 0.95")
        return (1 - level) / 2

    def _tail(self, k: ArrayLike, *, upper: bool) -> Floats:
        k = np.floor(self._argument("k", k))
        outside = np.where((k < 0) == upper, 1.0, 0.0)
        inside = (k >= 0) & np.isfinite(k)
        return self._fill(outside, inside, lambda part, n: mixture.tails(part, n)[upper], k)

    def _quantile(self, q: Floats) -> Floats:
        ends = np.where(q == 0, -1.0, np.inf)
        return self._fill(ends, (q > 0) & (q < 1), count_search.quantile, q)

    def _fill(
        self,
        result: Floats,
        where: Flags,
        function: Callable[[Mixture, Floats], Floats],
        argument: Floats,
    ) -> Floats:
        """Overwrite the chosen elements of ``result`` with the function's values."""
        arrays = {
            name: np.broadcast_to(array, result.shape) for name, array in self._parameters.items()
        }
        chosen = np.flatnonzero(where)
        with np.errstate(all="ignore"):
            for start in range(0, chosen.size, _BLOCK):
                block = chosen[start : start + _BLOCK]
                flat = {name: array.flat[block] for name, array in arrays.items()}
                shift = flat.get("shift", np.zeros(block.size))
                part = Mixture(flat["mu"], flat["sigma"], shift, flat.get("dispersion"))
                result.flat[block] = function(part, argument.flat[block])
        return result[()]


@stable_pickle
class PoissonLogNormal(_LogNormalCounts):
    """Poisson counts at the rate exp(λ) + shift, where λ is normal with mean mu and width sigma.

    P(k) = ∫ Poisson(k | exp(λ) + shift) Normal(λ | mu, sigma²) dλ, by deterministic quadrature
    (Saha, Gandrakota and Morozov, "Poisson Log-Normal Process for Count Data Prediction").
    The parameters broadcast against each other and against the arguments of the methods.

    Args:
        mu: The mean of the log-rate λ.
        sigma: Its standard deviation. Zero gives the Poisson distribution.
        shift: A known rate, such as a signal's, on top of the log-normal one.

    Example:
        >>> d = PoissonLogNormal(mu=3.0, sigma=0.2)
        >>> int(d.mode), [int(end) for end in d.interval(0.95)]
        (19, [10, 34])
    """

    def __init__(self, mu: ArrayLike, sigma: ArrayLike, shift: ArrayLike = 0.0) -> None:
        super().__init__(mu=mu, sigma=sigma, shift=shift)


@stable_pickle
class NegativeBinomialLogNormal(_LogNormalCounts):
    """Negative-binomial counts at the rate r = exp(λ), where λ is normal(mu, sigma²).

    With s = 1 / dispersion, P(k | r) = Γ(k + s) / (Γ(s) k!) · (s / (s + r))ˢ · (r / (s + r))ᵏ,
    which is integrated over λ as in :class:`PoissonLogNormal`.

    Args:
        mu: The mean of the log-rate λ.
        sigma: Its standard deviation.
        dispersion: At a known rate the variance is r + dispersion r². Zero gives Poisson counts.

    Example:
        >>> d = NegativeBinomialLogNormal(mu=3.0, sigma=0.2, dispersion=0.1)
        >>> int(d.mode), [int(end) for end in d.interval(0.95)]
        (17, [7, 42])
    """

    def __init__(self, mu: ArrayLike, sigma: ArrayLike, dispersion: ArrayLike) -> None:
        super().__init__(mu=mu, sigma=sigma, dispersion=dispersion)

    @property
    def dispersion(self) -> Floats:
        """The squared relative scatter of a count, beyond its Poisson noise, at a known rate."""
        return self._parameter("dispersion")


def _as_numbers(name: str, value: ArrayLike) -> Floats:
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a real number or an array of them: {error}.") from None
    if np.isnan(array).any():
        raise InputError(f"{name} holds NaN. Remove or replace the missing values.")
    return array


def _require(name: str, array: Floats, valid: Flags, rule: str) -> None:
    if not valid.all():
        raise InputError(f"{name} must {rule}, but got {array[~valid].flat[0]:g}.")


def _common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise InputError(
            f"The shapes do not broadcast: {listed}. Give equal shapes, or add an axis with "
            "[:, None] to get every combination."
        ) from None


def _as_counts(counts: Floats) -> NDArray[Any]:
    return (counts.astype(np.int64) if np.all(counts < 2.0**63) else counts)[()]
