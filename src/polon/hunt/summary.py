"""From a finished two-stage fit to the result for one of its peaks."""

import dataclasses
from functools import cached_property

import numpy as np

from polon._arrays import Floats
from polon.gp.likelihood import bounded_exp, total_rate
from polon.hunt import goodness
from polon.hunt.binned import bin_scores, binned_model, paper_scores
from polon.hunt.findings import Findings
from polon.hunt.limits import upper_limits
from polon.hunt.peak_findings import about_fit
from polon.hunt.profile import YieldProfile
from polon.hunt.results import (
    BackgroundModel,
    CategoryFit,
    Estimate,
    Excess,
    FitResult,
    GoodnessOfFit,
    Limit,
    Prediction,
)
from polon.hunt.shapes import Template
from polon.hunt.signal_model import Part, Peak, Values
from polon.hunt.significance import p_value, signed_z
from polon.hunt.two_stage import Method, TwoStageFit

# Kernels with less weight than this are not plausible enough to count in the yield's spread.
_PLAUSIBLE = 0.1


def scaled(estimate: Estimate, factor: float) -> Estimate:
    value, *errors = estimate.value, estimate.error, estimate.lower, estimate.upper
    error, lower, upper = (None if each is None else each * factor for each in errors)
    return Estimate(value * factor, error, lower, upper, estimate.fixed)


def _fixed(value: float) -> Estimate:
    return Estimate(float(value), 0.0, 0.0, 0.0, fixed=True)


class PeakSummary:
    def __init__(self, fit: TwoStageFit, peak: Peak, method: Method) -> None:
        self.fit, self.peak, self.method = fit, peak, method
        self.minimum = fit.minimum
        self.values = self.minimum.values
        self.mass = peak.mass(self.values)
        self.posteriors = self.minimum.cost.posteriors(self.values)
        self.signals = peak.events(self.values)
        everything = self.minimum.model.events(self.values)
        self.other_peaks = [a - b for a, b in zip(everything, self.signals, strict=True)]

    def result(self, *, minos: bool, limit: bool) -> FitResult:
        minimum, peak = self.minimum, self.peak
        names = list(minimum.model.spectra)
        categories = {name: self._category(i) for i, name in enumerate(names)}
        parts = list(categories.values())
        q, null_converged = minimum.q_without(peak)
        local_z = signed_z(q, self.n_signal.value, len(peak.yield_indices))
        findings = about_fit(self.fit, peak, categories, self.method, local_z=local_z, minos=minos)
        if not null_converged:
            findings.problems.append("The fit without a signal did not converge; Z does not hold.")
        upper_limit = self._limit(findings) if limit else None
        x, z = (np.concatenate([getattr(p.bin_scores, key) for p in parts]) for key in "xz")
        return FitResult(
            valid=findings.valid,
            warnings=findings.warnings,
            n_signal=self.n_signal,
            mass=self._mass(),
            width=parts[0].width,
            amplitude=self._amplitude(),
            signal_strength=self._signal_strength(),
            local_z=local_z,
            local_p=p_value(local_z),
            max_bin_z=float(z[abs(z).argmax()]),
            max_bin_z_at=float(x[abs(z).argmax()]),
            excess=self._excess(list(range(len(parts)))),
            goodness_of_fit=goodness.combined([part.goodness_of_fit for part in parts]),
            background=_combined_model({name: c.background for name, c in categories.items()}),
            limit=upper_limit,
            window=peak.window,
            shape=", ".join(dict.fromkeys(part.shape.name for part in peak.parts)),
            convention="paper" if self.method.paper else "default",
            weak_signal=self.method.weak_signal,
            parameters={
                parameter.name: minimum.parameter(i)
                for i, parameter in enumerate(minimum.model.parameters)
            },
            covariance=minimum.covariance,
            profile=minimum.profile(peak, self.n_signal) if minos else None,
            categories=categories,
            minuit=minimum.minuit,
        )

    @cached_property
    def n_signal(self) -> Estimate:
        first, *others = self.peak.yield_indices
        if others:
            return self.minimum.with_minos(self.peak.n_signal, first)
        return self.minimum.parameter(first)

    def _signal_strength(self) -> Estimate | None:
        """The yield over the templates' events. A template that categories share counts once."""
        shapes = {part.shape for part in self.peak.parts}
        events = [shape.events for shape in shapes if isinstance(shape, Template)]
        return scaled(self.n_signal, 1 / sum(events)) if len(events) == len(shapes) else None

    def _mass(self) -> Estimate:
        index = self.peak.mass_slot.index
        return _fixed(self.mass) if index is None else self.minimum.parameter(index)

    def _width(self, part: Part) -> Estimate:
        if (index := part.slots["width"].index) is not None:
            return self.minimum.parameter(index)
        width, mass = part.width(self.values, self.mass), self._mass()
        low, high = self.peak.window
        if mass.fixed or part.width(self.values, low) == width == part.width(self.values, high):
            return _fixed(width)
        estimate = self.minimum.derived(lambda values: part.width(values, self.peak.mass(values)))
        if mass.lower is None or mass.upper is None:
            return estimate
        ends = sorted(part.width(self.values, mass.value + e) for e in (mass.lower, mass.upper))
        return dataclasses.replace(estimate, lower=ends[0] - width, upper=ends[1] - width)

    def _amplitude(self) -> Estimate:
        """The height at the mass, in events per bin of the width found there."""
        spectrum, peak = self.peak.parts[0].spectrum, self.peak
        bin_width = spectrum.widths[abs(spectrum.centres - self.mass).argmin()]
        if len(peak.indices) == 1:
            unit = self.values.copy()
            unit[peak.indices[0]] = 1.0
            return scaled(self.n_signal, float(peak.density(unit) * bin_width))
        return self.minimum.with_minos(
            lambda values: peak.density(values) * bin_width, peak.yield_indices[0]
        )

    @cached_property
    def _sidebands(self) -> list[Prediction]:
        return [background.sideband_prediction for background in self.fit.backgrounds]

    def _category(self, i: int) -> CategoryFit:
        background, part, minimum = self.fit.backgrounds[i], self.peak.parts[i], self.minimum
        sidebands = self._sidebands[i]
        joint = sidebands if self.method.weak_signal else background.prediction(self.posteriors[i])
        if self.method.paper and background.process is not None:
            width = part.width(self.values, self.mass)
            scores = paper_scores(background, part.n_signal(self.values), self.mass, width)
        else:
            scores = bin_scores(background, sidebands, self.signals[i])
        return CategoryFit(
            n_signal=scaled(minimum.parameter(part.yield_index), part.share),
            width=self._width(part),
            excess=self._excess([i]),
            goodness_of_fit=self._goodness_of_fit(i),
            background=self._background_model(i),
            bins=binned_model(
                background,
                joint,
                masked=self.fit.masked[i],
                signal=self.signals[i],
                other_peaks=self.other_peaks[i],
            ),
            sideband_background=sidebands,
            bin_scores=scores,
        )

    def _goodness_of_fit(self, i: int) -> GoodnessOfFit:
        channel, posterior = self.fit.channels[i], self.posteriors[i]
        signal = channel.known + channel.rate_of(self.signals[i] + self.other_peaks[i])
        expected = total_rate(bounded_exp(posterior.log_rate), signal).value
        free = self.fit.backgrounds[i].posterior if self.method.weak_signal else posterior
        shared = sum(p.prior is None for p in self.minimum.model.parameters) / len(self.signals)
        parameters = goodness.effective_parameters(free) + shared
        return goodness.goodness_of_fit(channel.counts, expected, parameters)

    def _excess(self, members: list[int]) -> Excess:
        inside = {
            i: self.peak.parts[i].spectrum.bins_in(*self.peak.window) & ~self.fit.masked[i]
            for i in members
        }

        def integral(values: Values) -> float:
            events = self.peak.events(values)
            return sum(events[i][flags].sum() for i, flags in inside.items())

        observed = variance = expected = expected_variance = 0.0
        for i, flags in inside.items():
            spectrum, sidebands = self.peak.parts[i].spectrum, self._sidebands[i]
            variances = spectrum.counts if spectrum.variances is None else spectrum.variances
            observed += spectrum.counts[flags].sum()
            # An empty window still has the error of one event.
            variance += max(variances[flags].sum(), self.fit.backgrounds[i].counts.scale.min() ** 2)
            expected += (sidebands.events + self.other_peaks[i])[flags].sum()
            expected_variance += np.square(sidebands.modes[flags].sum(axis=0)).sum()
        fitted = self.minimum.derived(integral)
        error = fitted.error
        if error is not None and self.method.weak_signal:
            error = float(np.sqrt(error**2 + sum(map(self._frozen_variance, members))))
        return Excess(
            events=fitted.value,
            error=error,
            counted=float(observed - expected),
            counted_error=float(np.sqrt(variance + expected_variance)),
            observed=float(observed),
            background=float(expected),
            background_error=float(np.sqrt(expected_variance)),
        )

    def _frozen_variance(self, i: int) -> float:
        """What the background's error, which the weak-signal fit ignores, does to the yield."""
        sidebands, fractions = self._sidebands[i], self._fractions(i)
        weight = fractions / (sidebands.events * self.fit.backgrounds[i].counts.scale)
        return float(np.square(weight @ sidebands.modes / (weight @ fractions)).sum())

    def _fractions(self, i: int) -> Floats:
        return self.peak.parts[i].fractions(self.values, self.mass)

    def _background_model(self, i: int) -> BackgroundModel:
        """Stage one's account, with the yield that each plausible kernel gives at this shape."""
        background = self.fit.backgrounds[i]
        model = background.model()
        plausible = [trial for trial in background.trials if trial.weight >= _PLAUSIBLE]
        if len(background.trials) < 2:
            return model
        yields = {}
        start = np.array([self.peak.parts[i].n_signal(self.values)])
        for trial in plausible:
            alone = background.alone(trial)
            alone = alone.frozen() if self.method.weak_signal else alone
            channel = alone.channel(~self.fit.masked[i], np.maximum(self.other_peaks[i], 0.0))
            best = YieldProfile([channel], [channel.rate_of(self._fractions(i))[None]]).best(start)
            yields[trial.name] = float(best.n_signal[0])
        rows = [
            dataclasses.replace(row, n_signal=yields.get(row.kernel)) for row in model.candidates
        ]
        spread = float(np.ptp(list(yields.values())))
        return dataclasses.replace(model, candidates=tuple(rows), yield_spread=spread)

    def _limit(self, findings: Findings) -> Limit:
        channels = [
            channel.beside(other)
            for channel, other in zip(self.fit.channels, self.other_peaks, strict=True)
        ]
        templates = [
            channel.rate_of(part.share * self._fractions(i))[None]
            for i, (channel, part) in enumerate(zip(channels, self.peak.parts, strict=True))
        ]
        profile = YieldProfile(channels, templates)
        (limit,) = upper_limits(profile, profile.best(), floor=self.method.pinned is None)
        if not profile.converged.all():
            findings.problems.append("The search for the upper limit did not converge.")
        if len(self.peak.indices) > 1:
            findings.notes.append("The limit is for a signal of exactly the fitted shape and mass.")
        return limit


def _combined_model(models: dict[str, BackgroundModel]) -> BackgroundModel:
    if len(models) == 1:
        return next(iter(models.values()))
    spreads = [model.yield_spread for model in models.values() if model.yield_spread is not None]
    return BackgroundModel(
        kernel="; ".join(f"{name}: {model.kernel}" for name, model in models.items()),
        hyperparameters={
            f"{name}/{key}": value
            for name, model in models.items()
            for key, value in model.hyperparameters.items()
        },
        log_evidence=sum(model.log_evidence for model in models.values()),
        goodness_of_fit=goodness.combined([model.goodness_of_fit for model in models.values()]),
        yield_spread=float(np.linalg.norm(spreads)) if spreads else None,
    )
