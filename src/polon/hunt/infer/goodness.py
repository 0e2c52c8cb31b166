"""Goodness of fit from the Poisson deviance."""

import dataclasses

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from polon._arrays import Floats, Indices
from polon.gp.likelihood import half_deviance
from polon.hunt.infer.fitted import Fitted
from polon.hunt.results import GoodnessOfFit

# The deviance follows the χ² law only in groups of bins that expect several events.
_EVENTS_PER_GROUP = 5.0
# The scatter of very many groups would hide a smooth misfit.
_MOST_GROUPS = 500
# A bound from the worst bin or category replaces the p-value only below this, which chance all but
# never gives. The p-values of good fits then stay uniform.
_RULED_OUT = 1e-6


def group_starts(expected: Floats) -> Indices:
    """The first bin of each group of neighbouring bins."""
    least_bins = -(-len(expected) // _MOST_GROUPS)
    if expected.min() >= _EVENTS_PER_GROUP:
        return np.arange(0, len(expected), least_bins)
    before = np.concatenate([[0.0], np.cumsum(expected)])
    starts = [0]
    while True:
        filled = int(np.searchsorted(before, before[starts[-1]] + _EVENTS_PER_GROUP))
        end = max(filled, starts[-1] + least_bins)
        if end >= len(expected) or before[-1] - before[end] < _EVENTS_PER_GROUP:
            return np.array(starts)
        starts.append(end)


def deviance(counts: Floats, expected: Floats, starts: Indices) -> Floats:
    """The grouped deviance, with Williams' correction for small expectations."""
    observed, mean = (np.add.reduceat(array, starts, axis=-1) for array in (counts, expected))
    return 2 * (half_deviance(observed, mean) / (1 + 1 / (6 * mean))).sum(axis=-1)


def from_deviance(value: float, dof: float) -> GoodnessOfFit:
    value = max(value, 0.0)
    return GoodnessOfFit(float(chdtrc(dof, value)) if dof >= 1 else None, value, max(dof, 0.0))


def goodness_of_fit(counts: Floats, expected: Floats, parameters: float) -> GoodnessOfFit:
    starts = group_starts(expected)
    fit = from_deviance(float(deviance(counts, expected, starts)), len(starts) - parameters)
    # Grouping can hide a bin that the model rules out. This is Chernoff's bound on the worst.
    return _at_most(fit, 2 * len(counts) * np.exp(-half_deviance(counts, expected).max()))


def goodness_in(fit: Fitted, number: int) -> GoodnessOfFit:
    """One channel's goodness of fit.

    Each variation of the fit costs the share of a degree of freedom that this channel measures.
    """
    channel, linear = fit.model.channels[number], fit.linearised[number]
    if not channel.used.any():
        return GoodnessOfFit(None, 0.0, 0.0)
    used, gaussian = np.flatnonzero(channel.used), channel.counts.gaussian
    counts, expected = channel.counts.values[used], fit.total(number)[used]
    starts = np.arange(len(used)) if gaussian else group_starts(expected)
    slopes, by_process = linear.by_parameters, linear.by_process[:, None]
    if len(starts) == len(used):
        process, slopes = channel.features * by_process, slopes.T
    else:
        # This matrix sums each group's bins, from units of their errors to units of the group's.
        sums = np.add.reduceat(expected, starts).repeat(np.diff(starts, append=len(used)))
        groups = sparse.csr_array(
            (np.sqrt(expected / sums), used, np.append(starts, len(used))),
            shape=(len(starts), len(channel.used)),
        )
        process, slopes = groups @ (channel.features * by_process), groups @ slopes.T
    variations = process @ fit.root[fit.model.latent[number]] + slopes @ fit.root[linear.columns]
    parameters = float(np.vdot(variations, variations))
    if gaussian:
        return from_deviance(float(linear.residual @ linear.residual), len(used) - parameters)
    return goodness_of_fit(counts, expected, parameters)


def _at_most(fit: GoodnessOfFit, bound: float) -> GoodnessOfFit:
    if bound < _RULED_OUT and (fit.p is None or bound < fit.p):
        return dataclasses.replace(fit, p=float(bound))
    return fit


def combined(parts: list[GoodnessOfFit]) -> GoodnessOfFit:
    if len(parts) == 1:
        return parts[0]
    fit = from_deviance(sum(part.deviance for part in parts), sum(part.dof for part in parts))
    return _at_most(fit, len(parts) * min(1.0 if part.p is None else part.p for part in parts))
