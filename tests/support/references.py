"""Textbook answers that the bump hunt is held to, and the inputs that have them."""

import hist
import numpy as np
from scipy.optimize import brentq
from scipy.stats import poisson
from support.peaks import EDGES


def weighted(sums, variances, edges=EDGES):
    histogram = hist.Hist.new.Var(edges).Weight()
    histogram[...] = np.column_stack([sums, variances])
    return histogram


def poisson_limit(seen, background, level=0.95):
    """The signal at which P(N ≤ seen | s + b) / P(N ≤ seen | b) = 1 − level."""
    allowed = (1 - level) * poisson.cdf(seen, background)
    return brentq(lambda signal: poisson.cdf(seen, signal + background) - allowed, 0, 200)


def least_squares(columns, values, variances, constrained=()):
    """Coefficients and their covariance. The ``constrained`` ones have a unit Gaussian prior."""
    design = np.column_stack(columns)
    prior = np.diag(np.isin(range(len(columns)), constrained).astype(float))
    covariance = np.linalg.inv(design.T @ (design / variances[:, None]) + prior)
    return covariance @ design.T @ (values / variances), covariance
