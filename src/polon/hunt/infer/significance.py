"""Conversions between likelihood ratios, p-values and Z, in logarithms so that Z stays finite."""

import numpy as np
from scipy.special import gammaln, log_ndtr, logsumexp, ndtr, ndtri_exp


def p_value(z: float) -> float:
    """The one-sided tail. It underflows to zero beyond Z = 38."""
    return float(ndtr(-z))


def z_of_log_p(log_p: float) -> float:
    return -float(ndtri_exp(log_p))


def signed_z(q: float, n_signal: float, yields: int = 1) -> float:
    """Z from q = 2 Δ log L with this many free yields, signed by their total.

    Without a signal q follows χ² and the sign is even, so Z is standard normal.
    """
    q = max(q, 0.0)
    size = np.sqrt(q)
    if yields > 1 and q > 0:
        size = max(z_of_log_p(_log_chi2_tail(q, yields) - np.log(2)), 0.0)
    return float(np.sign(n_signal) * size)


def _log_chi2_tail(q: float, dof: int) -> float:
    """The finite series of the incomplete gamma function at whole and half-whole order."""
    powers = np.arange(dof / 2 - 1, -0.25, -1.0)
    terms = list(powers * np.log(q / 2) - q / 2 - gammaln(powers + 1))
    if dof % 2:
        terms.append(np.log(2) + log_ndtr(-np.sqrt(q)))
    return min(float(logsumexp(terms)), 0.0)
