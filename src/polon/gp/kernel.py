"""What a kernel is, and how kernels combine."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError


class SearchRange(NamedTuple):
    """Where to look for one hyperparameter. The n-th starts of all of them form one start."""

    low: float
    high: float
    starts: tuple[float, ...]


@dataclass(frozen=True)
class Kernel(ABC):
    """The covariance of the log-rates at two inputs.

    A new kernel is a frozen dataclass whose fields are its positive hyperparameters, with a
    ``__call__``. The other methods have defaults; override them for speed or better starts.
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
            name: SearchRange(value * 1e-4, value * 1e4, (value, value / 10, value * 10))
            for name, value in self.hyperparameters.items()
        }

    def for_inputs(self, x: Floats) -> Self:
        """This kernel, checked against the inputs and sized to them."""
        return self

    @property
    def hyperparameters(self) -> dict[str, float]:
        """The hyperparameters by name. NaN marks one that is left to the data."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: np.nan if value is None else value for name, value in values.items()}

    def with_hyperparameters(self, values: Mapping[str, float]) -> Self:
        """A copy with some hyperparameters replaced."""
        return dataclasses.replace(self, **values)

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
        parts = list(self.parts)
        for key, value in values.items():
            index, _, name = key.partition(".")
            parts[int(index)] = parts[int(index)].with_hyperparameters({name: value})
        return type(self)(tuple(parts))


class Sum(_Combination):
    """k = k₀ + k₁ + …"""

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return sum((part(x, y) for part in self.parts[1:]), self.parts[0](x, y))

    def diagonal(self, x: Floats) -> Floats:
        return sum((part.diagonal(x) for part in self.parts[1:]), self.parts[0].diagonal(x))

    def gradients(self, x: Floats, y: Floats) -> list[Floats]:
        return [gradient for part in self.parts for gradient in part.gradients(x, y)]

    def __repr__(self) -> str:
        return "(" + " + ".join(map(repr, self.parts)) + ")"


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
        return " * ".join(map(repr, self.parts))


@dataclass(frozen=True)
class LogInput(Kernel):
    """k(x, y) = kernel(log x, log y), for positive inputs."""

    kernel: Kernel

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return self.kernel(np.log(x), np.log(y))

    def diagonal(self, x: Floats) -> Floats:
        return self.kernel.diagonal(np.log(x))

    def gradients(self, x: Floats, y: Floats) -> list[Floats]:
        return self.kernel.gradients(np.log(x), np.log(y))

    def search_ranges(self, x: Floats, variance: float) -> dict[str, SearchRange]:
        return self.kernel.search_ranges(np.log(x), variance)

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
