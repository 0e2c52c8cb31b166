"""What a kernel is, and how kernels combine."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from polon._arrays import Floats
from polon._checks import positive
from polon._errors import InputError
from polon._moved import stable_pickle


class SearchRange(NamedTuple):
    """Where to look for one hyperparameter. The n-th starts of all of them form one start."""

    low: float
    high: float
    starts: tuple[float, ...]


def _brief(value: Any) -> str:
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_brief, value)) + "]"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


class Kernel(ABC):
    """The covariance of the log-rates at two inputs.

    A new kernel is a dataclass with a ``__call__``. Its ``float`` fields are its hyperparameters,
    which are positive; fields of other types are settings. The other methods have defaults;
    override them for speed or better starts. Kernels combine by ``+`` and ``*``, and their
    hyperparameters are then named by position.

    Example:
        >>> @dataclass
        ... class Constant(polon.Kernel):
        ...     variance: float = 1.0
        ...
        ...     def __call__(self, x, y):
        ...         return np.full((len(x), len(y)), self.variance)
        >>> (Constant(4.0) + polon.RBF(2.0, 1.0)).hyperparameters
        {'0.variance': 4.0, '1.length_scale': 2.0, '1.amplitude': 1.0}
    """

    @abstractmethod
    def __call__(self, x: Floats, y: Floats) -> Floats:
        """The (n, m) covariances between inputs of shapes (n, d) and (m, d)."""

    def diagonal(self, x: Floats) -> Floats:
        """The variance at each input."""
        blocks = np.array_split(x, len(x) // 64 + 1)
        return np.concatenate([np.diagonal(self(block, block)) for block in blocks])

    def gradients(self, x: Floats, y: Floats) -> list[Floats]:
        """The derivative of the covariances by the logarithm of each hyperparameter."""
        step = 1e-5
        return [
            (
                self.with_hyperparameters({name: value * np.exp(step)})(x, y)
                - self.with_hyperparameters({name: value * np.exp(-step)})(x, y)
            )
            / (2 * step)
            for name, value in self.hyperparameters.items()
        ]

    def search_ranges(self, x: Floats, variance: float) -> dict[str, SearchRange]:
        """Bounds and starts, given the inputs and the mean square of the log-rates."""
        return {
            name: SearchRange(value * 1e-6, value * 1e6, (value, value / 10, value * 10))
            for name, value in self.hyperparameters.items()
        }

    def _suggestions(self, x: Floats, log_rate: Floats, weight: Floats) -> dict[str, list[float]]:
        """Values that the observed log-rates point to and a blind search would miss, best first."""
        return {}

    def for_inputs(self, x: Floats) -> Self:
        """This kernel, checked against the inputs and sized to them."""
        return self

    @property
    def hyperparameters(self) -> dict[str, float]:
        """The hyperparameters by name. NaN marks one that is left to the data."""
        values = {
            field.name: getattr(self, field.name)
            for field in self._fields()
            if field.init and getattr(field.type, "__name__", field.type) not in ("int", "bool")
            if getattr(self, field.name) is not None or "float" in str(field.type)
        }
        return {
            name: np.nan if value is None else positive(value, name)
            for name, value in values.items()
            if value is None or isinstance(value, Real)
        }

    def with_hyperparameters(self, values: Mapping[str, float]) -> Self:
        """A copy with some hyperparameters replaced."""
        self._require_known(values)
        return dataclasses.replace(self, **values)  # type: ignore[type-var]

    def _require_known(self, names: Mapping[str, float]) -> None:
        known = self.hyperparameters
        if unknown := [name for name in names if name not in known]:
            raise InputError(
                f"{self!r} has no hyperparameter {unknown[0]!r}. It has: {', '.join(known)}."
            )

    def _fields(self) -> tuple[dataclasses.Field[Any], ...]:
        if not dataclasses.is_dataclass(self):
            raise InputError(
                f"The kernel {type(self).__name__} must be a dataclass, so that its "
                "hyperparameters can be found. Put @dataclass above the class and declare each "
                "one as a field, as in `length_scale: float = 1.0`."
            )
        return dataclasses.fields(self)

    def __repr__(self) -> str:
        fields = self._fields() if hasattr(self, "__dataclass_fields__") else ()
        changed = [field.name for field in fields if getattr(self, field.name) is not field.default]
        shown = ", ".join(f"{name}={_brief(getattr(self, name))}" for name in changed)
        return f"{type(self).__name__}({shown})"

    def __add__(self, other: "Kernel") -> "Kernel":
        return Sum.of(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: "Kernel") -> "Kernel":
        return Product.of(self, other) if isinstance(other, Kernel) else NotImplemented


@dataclass(frozen=True)
class _Combination(Kernel):
    """Several kernels. Their hyperparameters are named by position, as in ``1.amplitude``."""

    parts: tuple[Kernel, ...]

    @classmethod
    def of(cls, *kernels: Kernel) -> Self:
        groups = [kernel.parts if isinstance(kernel, cls) else (kernel,) for kernel in kernels]
        return cls(tuple(part for group in groups for part in group))

    def _variance_of_part(self, variance: float) -> float:
        return variance

    def search_ranges(self, x: Floats, variance: float) -> dict[str, SearchRange]:
        return {
            f"{index}.{name}": search
            for index, part in enumerate(self.parts)
            for name, search in part.search_ranges(x, self._variance_of_part(variance)).items()
        }

    def _suggestions(self, x: Floats, log_rate: Floats, weight: Floats) -> dict[str, list[float]]:
        return {
            f"{index}.{name}": values
            for index, part in enumerate(self.parts)
            for name, values in part._suggestions(x, log_rate, weight).items()
        }

    def for_inputs(self, x: Floats) -> Self:
        return type(self)(tuple(part.for_inputs(x) for part in self.parts))

    @property
    def hyperparameters(self) -> dict[str, float]:
        return {
            f"{index}.{name}": value
            for index, part in enumerate(self.parts)
            for name, value in part.hyperparameters.items()
        }

    def with_hyperparameters(self, values: Mapping[str, float]) -> Self:
        changes: dict[str, dict[str, float]] = {str(i): {} for i in range(len(self.parts))}
        for key, value in values.items():
            index, _, name = key.partition(".")
            if index not in changes:
                self._require_known(values)
            changes[index][name] = value
        pairs = zip(self.parts, changes.values(), strict=True)
        return type(self)(tuple(part.with_hyperparameters(new) for part, new in pairs))


@stable_pickle
class Sum(_Combination):
    """k = k₀ + k₁ + …"""

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return sum((part(x, y) for part in self.parts[1:]), self.parts[0](x, y))

    def diagonal(self, x: Floats) -> Floats:
        return sum((part.diagonal(x) for part in self.parts[1:]), self.parts[0].diagonal(x))

    def gradients(self, x: Floats, y: Floats) -> list[Floats]:
        return [gradient for part in self.parts for gradient in part.gradients(x, y)]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


@stable_pickle
class Product(_Combination):
    """k = k₀ k₁ …"""

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return np.prod([part(x, y) for part in self.parts], axis=0)

    def diagonal(self, x: Floats) -> Floats:
        return np.prod([part.diagonal(x) for part in self.parts], axis=0)

    def gradients(self, x: Floats, y: Floats) -> list[Floats]:
        factors = [part(x, y) for part in self.parts]
        return [
            gradient * np.prod(factors[:index] + factors[index + 1 :], axis=0)
            for index, part in enumerate(self.parts)
            for gradient in part.gradients(x, y)
        ]

    def _variance_of_part(self, variance: float) -> float:
        return float(variance ** (1 / len(self.parts)))

    def __repr__(self) -> str:
        return " * ".join(f"({k!r})" if isinstance(k, Sum) else repr(k) for k in self.parts)


@stable_pickle
@dataclass(frozen=True, repr=False)
class LogInput(Kernel):
    """k(x, y) = kernel(log x, log y), for positive inputs.

    It suits spectra whose features widen in proportion to x, such as a falling power law.

    Args:
        kernel: The kernel of the natural logarithms. Its hyperparameters keep their names.

    Example:
        >>> kernel = LogInput(polon.RBF(length_scale=1, amplitude=1))
        >>> kernel(np.array([[10.0]]), np.array([[5.0], [20.0]])).round(4)
        array([[0.7864, 0.7864]])
    """

    kernel: Kernel

    def __post_init__(self) -> None:
        require_kernel(self.kernel)

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return self.kernel(np.log(x), np.log(y))

    def diagonal(self, x: Floats) -> Floats:
        return self.kernel.diagonal(np.log(x))

    def gradients(self, x: Floats, y: Floats) -> list[Floats]:
        return self.kernel.gradients(np.log(x), np.log(y))

    def search_ranges(self, x: Floats, variance: float) -> dict[str, SearchRange]:
        return self.kernel.search_ranges(np.log(x), variance)

    def _suggestions(self, x: Floats, log_rate: Floats, weight: Floats) -> dict[str, list[float]]:
        return self.kernel._suggestions(np.log(x), log_rate, weight)

    def for_inputs(self, x: Floats) -> Self:
        if (x <= 0).any():
            raise InputError(
                f"A log-input kernel needs positive inputs, but one is {x.min():g}. "
                "Restrict the range or choose another kernel."
            )
        return type(self)(self.kernel.for_inputs(np.log(x)))

    @property
    def hyperparameters(self) -> dict[str, float]:
        return self.kernel.hyperparameters

    def with_hyperparameters(self, values: Mapping[str, float]) -> Self:
        return type(self)(self.kernel.with_hyperparameters(values))

    def __repr__(self) -> str:
        return f"LogInput({self.kernel!r})"


def require_kernel(kernel: object) -> None:
    if isinstance(kernel, type) and issubclass(kernel, Kernel):
        raise InputError(f"Give a kernel, not its class: write {kernel.__name__}().")
    if not isinstance(kernel, Kernel):
        raise InputError(
            f"{kernel!r} is not a kernel. Use one such as polon.RBF(), or subclass polon.Kernel."
        )
