"""Stage one: the background's kernel, fitted to the sidebands."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polon._arrays import Flags, Floats
from polon._errors import InputError
from polon.gp.kernels.base import Kernel
from polon.gp.laplace import Gram, Posterior, start_near
from polon.gp.likelihood import Poisson, bounded_exp
from polon.gp.optimise import Optimum, maximise_evidence
from polon.gp.process import Observations, Process, condition
from polon.hunt.candidates import Candidate, average, weights_of
from polon.hunt.channel import Channel
from polon.hunt.counts import Counts
from polon.hunt.goodness import effective_parameters, goodness_of_fit
from polon.hunt.results import BackgroundModel, GoodnessOfFit, KernelCandidate, Prediction

MIN_SIDEBAND_BINS = 6
_PAPER_JITTER = 1e-5
_PAPER_MAX_BINS = 3000
_EVIDENCE_TOLERANCE = 1e-4
_MAX_RANK = 150
# A mode of the prior that the whole spectrum sees at less than this χ² cannot move a result.
_INVISIBLE = 1e-4


@dataclass(frozen=True)
class Trial:
    name: str
    optimum: Optimum
    weight: float


@dataclass(frozen=True)
class Background:
    """The prior log-rate, offset + features · z, in all bins, and its sideband posterior.

    ``peaks`` holds the events of known peaks. ``process`` is None for a pinned background.
    """

    counts: Counts
    sidebands: Flags
    peaks: Floats
    features: Floats
    offset: Floats
    start: Floats
    process: Process | None = None
    trials: tuple[Trial, ...] = ()

    def _channel(self, used: Flags, peaks: Floats | float, start: Floats) -> Channel:
        counts = self.counts
        known = counts.shift + peaks / counts.scale
        return Channel(
            used,
            counts.values[used],
            counts.scale[used],
            known[used],
            Gram(self.features[used]),
            self.offset[used],
            start,
        )

    @cached_property
    def sideband_channel(self) -> Channel:
        return self._channel(self.sidebands, self.peaks, self.start)

    @cached_property
    def posterior(self) -> Posterior:
        return self.sideband_channel.solve()

    def channel(self, used: Flags, peaks: Floats | float = 0.0) -> Channel:
        """Stage two's view of the ``used`` bins, with the events of other ``peaks`` known."""
        return self._channel(used, peaks, self.posterior.weights)

    def prediction(self, posterior: Posterior) -> Prediction:
        """The background in all bins at the mode of a posterior, in events."""
        events = self.counts.scale * bounded_exp(self.offset + self.features @ posterior.weights)
        return Prediction(events, events[:, None] * (self.features @ posterior.covariance_root()))

    @cached_property
    def sideband_prediction(self) -> Prediction:
        return self.prediction(self.posterior)

    def chi_square(self, events: Floats) -> Floats:
        """The χ² that these events would add to each bin."""
        expected = self.sideband_prediction.events + self.peaks
        # Below one count a Poisson bin notices less than its χ² says.
        return np.square(events) / (np.maximum(expected, abs(events)) * self.counts.scale)

    def frozen(self) -> "Background":
        """The sideband fit with no freedom left."""
        offset = self.offset + self.features @ self.posterior.weights
        return dataclasses.replace(
            self, features=self.features[:, :0], offset=offset, start=np.zeros(0)
        )

    def alone(self, trial: Trial) -> "Background":
        """The background of one of the averaged kernels."""
        return _over_all_bins(self, trial.optimum.process, ())

    @cached_property
    def goodness_of_fit(self) -> GoodnessOfFit:
        channel = self.sideband_channel
        if not len(channel.counts):
            return GoodnessOfFit(None, 0.0, 0.0)
        expected = bounded_exp(self.posterior.log_rate) + channel.known
        return goodness_of_fit(channel.counts, expected, effective_parameters(self.posterior))

    def model(self) -> BackgroundModel:
        """The account of this fit that results carry."""
        if self.process is None:
            constant = Poisson(self.sideband_channel.counts).constant()
            evidence = float(self.posterior.log_evidence) + constant
            return BackgroundModel("pinned", {}, evidence, self.goodness_of_fit)
        rows = tuple(
            KernelCandidate(
                trial.name,
                trial.optimum.process.kernel.hyperparameters,
                trial.optimum.process.log_evidence,
                trial.weight,
            )
            for trial in sorted(self.trials, key=lambda trial: -trial.weight)
        )
        name, values = rows[0].kernel, rows[0].hyperparameters
        if len(averaged := [row for row in rows if row.weight]) > 1:
            name = "average of " + ", ".join(row.kernel for row in averaged)
            values = {
                f"{row.kernel}.{key}": value
                for row in averaged
                for key, value in row.hyperparameters.items()
            }
        return BackgroundModel(name, values, self.process.log_evidence, self.goodness_of_fit, rows)


def pinned_background(counts: Counts, sidebands: Flags, events: Floats) -> Background:
    """A background that is known exactly."""
    offset = np.log(np.maximum(events / counts.scale, 1e-80))
    return Background(
        counts, sidebands, 0 * events, np.zeros((len(events), 0)), offset, np.zeros(0)
    )


def fit_sidebands(
    counts: Counts,
    sidebands: Flags,
    kernels: list[Candidate],
    *,
    peaks: Floats | None = None,
    paper: bool = False,
) -> Background:
    """Fit each kernel by its evidence and average them. ``peaks`` are known signal events."""
    spectrum = counts.spectrum
    if sidebands.sum() < MIN_SIDEBAND_BINS:
        raise InputError(
            f"Only {sidebands.sum()} sideband bins are left outside the window and masks; the "
            f"background needs at least {MIN_SIDEBAND_BINS}. Narrow the window or widen the range."
        )
    if paper:
        _check_paper_binning(spectrum.widths)
        offset = -np.log(counts.scale)
    else:
        exposure = spectrum.widths / counts.scale
        level = (counts.values[sidebands].sum() + 0.5) / exposure[sidebands].sum()
        offset = np.log(level * exposure)
    peaks = np.zeros_like(offset) if peaks is None else np.maximum(peaks, 0.0)
    blank = Background(counts, sidebands, peaks, np.zeros((len(offset), 0)), offset, np.zeros(0))
    background = _fit_kernels(blank, kernels, paper=paper)
    for _ in range(0 if paper else 2):
        corrected = offset + _bin_average_correction(background)
        change = (corrected - background.offset)[sidebands]
        if bounded_exp(background.posterior.log_rate) @ np.square(change) < 0.01:
            break
        background = _fit_kernels(
            dataclasses.replace(blank, offset=corrected), kernels, paper=False
        )
    return background


def _check_paper_binning(widths: Floats) -> None:
    if np.ptp(widths) > 1e-3 * widths.mean() or len(widths) > _PAPER_MAX_BINS:
        raise InputError(
            f"The paper convention needs at most {_PAPER_MAX_BINS:,} bins of equal width. "
            "Use the default convention for this spectrum."
        )


def _fit_kernels(blank: Background, kernels: list[Candidate], *, paper: bool) -> Background:
    channel = blank.sideband_channel
    observations = Observations(
        blank.counts.spectrum.centres[blank.sidebands, None],
        channel.offset,
        Poisson(channel.counts, channel.known if channel.known.any() else None),
        jitter=_PAPER_JITTER if paper else 0.0,
        tolerance=_EVIDENCE_TOLERANCE,
        max_rank=_PAPER_MAX_BINS if paper else _MAX_RANK,
    )
    variance = observations.log_rate_variance()
    optima = [
        maximise_evidence(each.kernel, observations, each.search_ranges(observations.x, variance))
        for each in kernels
    ]
    # A kernel that could not be solved has no evidence to speak of.
    weights = weights_of(
        [
            float(each.process.posterior.log_evidence)
            if each.process.posterior.converged
            else -1e300
            for each in optima
        ]
    )
    process = optima[int(weights.argmax())].process
    if weights.max() < 1:
        mixture: Kernel = average([each.process.kernel for each in optima], weights)
        process = condition(mixture, observations, process)
    names = [each.name for each in kernels]
    return _over_all_bins(blank, process, tuple(map(Trial, names, optima, weights.tolist())))


def _over_all_bins(base: Background, process: Process, trials: tuple[Trial, ...]) -> Background:
    """Extend a sideband fit to all bins, in the fewest features that the counts can tell apart."""
    sidebands, x = base.sidebands, base.counts.spectrum.centres[:, None]
    features = process.observations.factor(process.kernel, x).features
    log_rate = process.posterior.log_rate
    rate = bounded_exp(log_rate)
    # With a jitter, every bin has a feature of its own that the counts can see.
    if not process.observations.jitter:
        weight = np.interp(x[:, 0], x[sidebands, 0], rate) + 0.1
        triangle = np.linalg.qr(features * np.sqrt(weight)[:, None], mode="r")
        _, strengths, rotation = np.linalg.svd(triangle, full_matrices=False)
        features = features @ rotation[strengths**2 > _INVISIBLE].T
    seen, offset = features[sidebands], base.offset[sidebands]
    start = start_near(
        seen, offset, log_rate + process.posterior.terms.score / (rate + 1), rate + 1e-3
    )
    return dataclasses.replace(base, features=features, start=start, process=process, trials=trials)


def _bin_average_correction(background: Background) -> Floats:
    """log(mean density over a bin / density at its centre), where bins are uneven.

    On even bins this is itself a smooth function, which the process takes up.
    """
    spectrum = background.counts.spectrum
    centres, widths = spectrum.centres, spectrum.widths
    if np.ptp(widths) < 1e-3 * widths.mean():
        return np.zeros_like(widths)
    slope = np.gradient(background.features @ background.posterior.weights, centres, edge_order=2)
    half_rise = np.clip(abs(slope) * widths / 2, 1e-8, 5.0)
    bend = np.clip(np.gradient(slope, centres) * widths**2 / 24, -0.1, 0.1)
    return np.log(np.sinh(half_rise) / half_rise) + bend
