"""The evidence for other priors of a channel's background, near the present fit."""

from collections.abc import Collection

import numpy as np

from polon._arrays import Floats
from polon.hunt.infer.fitted import Fitted, dense, inverse_root
from polon.hunt.model.parameters import Parameter


class Evidence:
    """Near a fit the likelihood is Gaussian in the process, so the evidence has a closed form.

    With the basis B and the target y in units of each bin's error, and the prior standard
    deviations S,  log E = ½ gᵀ H⁻¹ g − ½ log det H,  where g = S Bᵀ y and H = 1 + S Bᵀ B S. All
    parameters that are not ``held`` are integrated out first.
    """

    def __init__(self, fit: Fitted, number: int, held: Collection[Parameter] = ()) -> None:
        model, linear = fit.model, fit.linearised[number]
        self.fit, self.number, self.channel = fit, number, model.channels[number]
        self.process = self.channel.features @ fit.x[model.latent[number]]
        self.weight = linear.by_process
        free = np.flatnonzero(~model.flags(held)[linear.columns])
        columns, self._slopes = linear.columns[free], linear.by_parameters[free]
        constraint = model.constraint
        prior = constraint.precision.diagonal()[columns]
        self._tightness = np.sqrt(prior + (100 * model.reach[columns]) ** -2)
        root = inverse_root(dense(self._slopes @ self._slopes.T) + np.diag(self._tightness**2))
        self._covariance = root @ root.T
        away = (constraint.centre - fit.x)[columns] * prior / self._tightness
        self._target = np.append(linear.residual + self.weight * self.process, away)

    def in_basis(self, basis: Floats) -> tuple[Floats, Floats]:
        """Bᵀ B and Bᵀ y."""
        seen = basis * self.weight[:, None]
        if len(self._tightness):
            response = self._covariance @ (self._slopes @ seen)
            seen = np.vstack(
                [seen - self._slopes.T @ response, -self._tightness[:, None] * response]
            )
        return seen.T @ seen, self._target @ seen

    def at(self, products: tuple[Floats, Floats], spreads: Floats) -> Floats:
        """The log evidence, less a constant, for each row of prior standard deviations."""
        gram, pull = products
        rows, size = spreads.shape
        # The factor of this bordered matrix holds L⁻¹ g in its last row.
        matrix = np.empty((rows, size + 1, size + 1))
        matrix[:, :size, :size] = gram * spreads[:, :, None] * spreads[:, None, :]
        matrix[:, size, :size] = matrix[:, :size, size] = pull * spreads
        matrix[:, size, size] = 2 * self._target @ self._target
        diagonal = matrix.reshape(rows, -1)[:, :: size + 2]
        diagonal += 1 + 1e-14 * diagonal
        factor = np.linalg.cholesky(matrix)
        log_determinant = np.log(factor.diagonal(axis1=1, axis2=2)[:, :size]).sum(axis=1)
        return 0.5 * np.vecdot(factor[:, size, :size], factor[:, size, :size]) - log_determinant
