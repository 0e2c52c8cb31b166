"""The bins as a figure shows them: cut to a range, merged if too many, with bars and residuals."""

from dataclasses import dataclass

import numpy as np

from polon._arrays import Flags, Floats, Indices
from polon.hunt.results import BinnedModel

_ONE_SIGMA_TAIL = 0.15865525393145707
_STEEP, _TALL = 50.0, 200.0
_WIDE = 5.0
_GAUSSIAN_ABOVE = 1e6


@dataclass(frozen=True)
class ShownBins:
    """Events in each bin drawn. Dividing by ``divisor`` gives events per ``per`` of the axis.

    ``per`` is None for bins of unequal width, which are drawn as densities. ``z`` is the data's
    distance from the background in standard deviations, and ``signal_z`` is g / √V_b.
    """

    edges: Floats
    per: float | None
    merged: bool
    masked: Flags
    blinded: Flags
    data: Floats
    errors: Floats
    background: Floats
    total: Floats
    band: Floats
    z: Floats
    signal_z: Floats

    @property
    def divisor(self) -> Floats:
        return np.diff(self.edges) / (self.per or 1.0)

    @property
    def fitted(self) -> Flags:
        return ~self.masked & ~self.blinded


def is_steep(bins: BinnedModel, inside: Flags) -> bool:
    """Whether a linear axis would hide most of the background, under its own top or a peak."""
    used = inside & ~bins.masked & ~bins.blinded
    used = used if used.any() else inside
    background, total = np.array([bins.background.events, bins.total])[:, used]
    widths = bins.spectrum.widths[used]
    # A percentile, so that a short turn-on does not make a flat spectrum logarithmic.
    low = np.percentile(background / widths, 15)
    return bool((background / widths).max() > _STEEP * low or (total / widths).max() > _TALL * low)


def is_wide(low: float, high: float) -> bool:
    return low > 0 and _WIDE * low < high < 1e4 * low


def shown_bins(bins: BinnedModel, inside: Flags, *, max_bins: int, log_x: bool) -> ShownBins:
    spectrum = bins.spectrum
    first, last = np.flatnonzero(inside)[[0, -1]]
    widths = spectrum.widths[first : last + 1]
    merged = len(widths) > max_bins
    starts, per = np.arange(len(widths)), float(widths.mean())
    even = bool(np.ptp(widths) <= 1e-3 * per)
    if merged:
        starts, step = _groups(spectrum.edges[first : last + 2], max_bins, even=even, log_x=log_x)
        region = (bins.masked + 2 * bins.blinded)[first : last + 1]
        starts = np.union1d(starts, np.flatnonzero(np.diff(region)) + 1)
        per, even = per * step, even and not log_x

    def summed(values: Floats) -> Floats:
        return np.add.reduceat(values[first : last + 1], starts, axis=0)

    data, background, total = map(summed, (spectrum.counts, bins.background.events, bins.total))
    background = np.maximum(background, 1e-300)
    uncertainty = np.square(summed(bins.background.modes)).sum(axis=1)
    variances, weight = None, np.ones(len(starts))
    if spectrum.variances is not None:
        variances = summed(spectrum.variances)
        share = np.maximum(bins.background.events, 1e-150)
        weight = summed(bins.event_weight * share) / summed(share)
    band = np.array([bins.band[0][first + starts], bins.band[1][first + starts]])
    if merged:
        band = weight * _count_band(total / weight, uncertainty / weight**2)
    counting = weight * background
    return ShownBins(
        edges=spectrum.edges[np.append(first + starts, last + 1)],
        per=per if even else None,
        merged=merged,
        masked=bins.masked[first + starts],
        blinded=bins.blinded[first + starts],
        data=data,
        errors=poisson_errors(data) if variances is None else np.sqrt([variances, variances]),
        background=background,
        total=total,
        band=band,
        z=_residuals(data, variances, background, weight) / np.sqrt(1 + uncertainty / counting),
        signal_z=summed(bins.signal) / np.sqrt(counting + uncertainty),
    )


def poisson_errors(counts: Floats) -> Floats:
    """The distances down and up to the ends of Garwood's central 68.3% interval."""
    from scipy.special import gammaincinv

    some = counts > 0
    low = np.where(some, gammaincinv(np.where(some, counts, 1.0), _ONE_SIGMA_TAIL), 0.0)
    high = gammaincinv(counts + 1, 1 - _ONE_SIGMA_TAIL)
    return np.maximum([counts - low, high - counts], 0.0)


def _groups(edges: Floats, max_bins: int, *, even: bool, log_x: bool) -> tuple[Indices, int]:
    """The first bin of each group. Aiming at half of ``max_bins`` keeps the points apart."""
    size, wanted = len(edges) - 1, max(max_bins // 2, 1)
    if even and not log_x:
        steps = np.outer(10 ** np.arange(9), [1, 2, 4, 5]).ravel()
        step = int(steps[steps * wanted >= size][0])
        # A sliver at the end joins its neighbour.
        return np.arange(0, max(size - (step - 1) // 2, 1), step), step
    aims = (np.geomspace if log_x else np.linspace)(edges[0], edges[-1], wanted + 1)[1:-1]
    starts = np.union1d([0], np.searchsorted(edges, aims))
    return starts[starts < size], 1


def _residuals(data: Floats, variances: Floats | None, expected: Floats, weight: Floats) -> Floats:
    """Signed roots of the Poisson deviance. Unlike (n − b) / √b, they hold at low counts."""
    from scipy.special import kl_div

    shift = np.zeros_like(data)
    if variances is not None:  # as in the fit, a bin that sums to zero or less keeps its variance
        shift = np.where(data <= 0, variances / weight - data, 0.0)
    deviance = 2 * kl_div(np.maximum(data + shift, 0.0) / weight, (expected + shift) / weight)
    return np.sign(data - expected) * np.sqrt(np.maximum(deviance, 0.0))


def _count_band(mean: Floats, uncertainty: Floats) -> Floats:
    """The 95% band of merged bins: a negative binomial with the model's mean and variance."""
    from scipy.special import nbdtrik

    mean = np.maximum(mean, 1e-9)
    shape = mean**2 / np.clip(uncertainty, 1e-6 * mean, 1e3 * mean**2 + 1e-6 * mean)
    band = mean + np.array([[-1.96], [1.96]]) * np.sqrt(mean + uncertainty)
    few = mean < _GAUSSIAN_ABOVE
    success = (shape / (shape + mean))[few]
    band[:, few] = np.ceil(nbdtrik([[0.025], [0.975]], shape[few], success) - 1e-9)
    return np.maximum(band, 0.0)
