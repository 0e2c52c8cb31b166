"""A binned model summed over groups of bins, with its error bars, band and pulls."""

from dataclasses import dataclass

import numpy as np
from scipy.special import kl_div, nbdtrik, ndtri

from polon._arrays import Flags, Floats, Indices
from polon.hunt.results.binned import BinnedModel

# Above this mean a count's band is Gaussian to a part in a thousand of its width.
_GAUSSIAN_ABOVE = 1e6
_BAND = ndtri([[0.025], [0.975]])


@dataclass(frozen=True)
class GroupedBins:
    """Events in each group of bins.

    Attributes:
        errors: The distances down and up to the ends of the data's 68% interval.
        background_error: The standard deviation of the background.
        band: The ends of the 95% predictive interval of the counts under the total.
        pulls: The data's distance from the whole model, in standard deviations of the count.
        z: Its distance from the background alone, reduced for the background's error.
        signal_z: The signal over the standard deviation of the background's count.
    """

    edges: Floats
    masked: Flags
    blinded: Flags
    data: Floats
    errors: Floats
    background: Floats
    background_error: Floats
    total: Floats
    components: dict[str, Floats]
    band: Floats
    pulls: Floats
    z: Floats
    signal_z: Floats
    is_subtracted: bool

    @property
    def fitted(self) -> Flags:
        return ~self.masked & ~self.blinded

    def background_band(self, sigmas: float) -> Floats:
        """The ends of the background's own interval: b (1 ± n σ / 3b)³ for n standard deviations.

        That is b ± n σ where the error is small. Where it is not, the Poisson likelihood is nearly
        Gaussian in the cube root of the rate (Sprott, Biometrika 60 (1973) 457), and not in the
        rate or its logarithm. Only the background of a subtracted spectrum can be negative.
        """
        shifts = np.outer([-sigmas, sigmas], self.background_error)
        if self.is_subtracted:
            return self.background + shifts
        return self.background * np.maximum(1 + shifts / (3 * self.background), 0.0) ** 3


def grouped(bins: BinnedModel, bounds: Indices | None = None) -> GroupedBins:
    """Sum the bins between the edges numbered ``bounds``. By default each bin is a group."""
    spectrum = bins.spectrum
    bounds = np.arange(len(spectrum.edges)) if bounds is None else bounds
    starts, stop = bounds[:-1], bounds[-1]

    def summed(values: Floats) -> Floats:
        return np.add.reduceat(values[:stop], starts, axis=0)

    data, background, total = map(summed, (spectrum.counts, bins.background.events, bins.total))
    uncertainty = np.square(summed(bins.background.modes)).sum(axis=1)
    variances = None if spectrum.variances is None else summed(spectrum.variances)
    is_merged = len(starts) < stop - starts[0]
    band = bins.band[:, starts]
    if bins.gaussian_variances is not None:
        counting = summed(bins.gaussian_variances)
        pulls, z = (data - np.array([total, background])) / np.sqrt(counting)
        band = total + _BAND * np.sqrt(counting + uncertainty)
    else:
        background, share = np.maximum(background, 1e-300), bins.background.events.clip(1e-150)
        weight = summed(bins.event_weight * share) / summed(share)
        counting = weight * background
        pulls, z = (
            _root_deviances(data, variances, np.maximum(expected, 1e-300), weight)
            for expected in (total, background)
        )
        if is_merged:
            band = weight * count_band(total / weight, uncertainty / weight**2)
    return GroupedBins(
        edges=spectrum.edges[bounds],
        masked=bins.masked[starts],
        blinded=bins.blinded[starts],
        data=data,
        errors=poisson_errors(data) if variances is None else np.sqrt([variances, variances]),
        background=background,
        background_error=np.sqrt(uncertainty),
        total=total,
        components={name: summed(each) for name, each in (bins.components or {}).items()},
        band=band,
        pulls=pulls,
        z=z / np.sqrt(1 + uncertainty / counting),
        signal_z=summed(bins.signal) / np.sqrt(counting + uncertainty),
        is_subtracted=bins.gaussian_variances is not None,
    )


def poisson_errors(counts: Floats) -> Floats:
    """The distances down and up to the ends of Garwood's central 68.3% interval."""
    from hist.intervals import poisson_interval

    low, high = poisson_interval(counts)
    return np.maximum([counts - low, high - counts], 0.0)


def count_band(mean: Floats, uncertainty: Floats) -> Floats:
    """The central 95% of a negative binomial with this mean and variance mean + uncertainty."""
    mean = np.maximum(mean, 1e-9)
    shape = mean**2 / np.clip(uncertainty, 1e-6 * mean, 1e3 * mean**2 + 1e-6 * mean)
    band = mean + _BAND * np.sqrt(mean + uncertainty)
    few = mean < _GAUSSIAN_ABOVE
    success = (shape / (shape + mean))[few]
    band[:, few] = np.ceil(nbdtrik([[0.025], [0.975]], shape[few], success) - 1e-9)
    return np.maximum(band, 0.0)


def _root_deviances(
    data: Floats, variances: Floats | None, expected: Floats, weight: Floats
) -> Floats:
    """±√(2 (μ − n + n ln n/μ)). Unlike (n − μ) / √μ, it is near a unit Gaussian at low counts.

    The deviance is that of Baker and Cousins, Nucl. Instrum. Meth. 221 (1984) 437.
    """
    shift = np.zeros_like(data)
    if variances is not None:  # as in the fit, a bin that sums to zero or less keeps its variance
        shift = np.where(data <= 0, variances / weight - data, 0.0)
    deviance = 2 * kl_div(np.maximum(data + shift, 0.0) / weight, (expected + shift) / weight)
    return np.sign(data - expected) * np.sqrt(np.maximum(deviance, 0.0))
