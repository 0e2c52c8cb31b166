"""Checks of the whole fit on simulated spectra like the user's, blind to the window."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._blas import single_blas_thread
from polon._checks import interval, positive, whole_number
from polon.gp.kernels.base import Kernel
from polon.hunt import checks
from polon.hunt.arguments import MAX_TOYS, checked_seed, masked_bins, window_bins
from polon.hunt.background import Background, fit_sidebands
from polon.hunt.binned import binned_model
from polon.hunt.candidates import candidates
from polon.hunt.counts import Counts, erase
from polon.hunt.findings import about_background, about_signal
from polon.hunt.goodness import deviance, group_starts
from polon.hunt.known_signal import KnownSignal
from polon.hunt.profile import YieldProfile
from polon.hunt.results import Injection, Interval, SpuriousSignal, ValidationResult
from polon.hunt.settings import Setting
from polon.hunt.shapes import Shape
from polon.hunt.tasks import BLOCK_ELEMENTS, checked_executor, run_toys
from polon.hunt.truths import Truth, standard_truths, template_truth
from polon.hunt.two_stage import Method, fit_two_stages, stiffness_in
from polon.spectra import as_spectrum

MIN_TOYS = 10
# In units of the yield's error.
_INJECTIONS, _TOY_SIGNAL = (1.0, 3.0, 5.0, 10.0), 3.0
_GOODNESS_TOYS = 2000
_TOYS_PER_BLOCK = 5


def validate(
    data: Any,
    *,
    window: Interval,
    mass: float,
    width: Setting | None = None,
    shape: Shape | str | None = None,
    truth: Any = None,
    n_signal: float | None = None,
    toys: int = 300,
    seed: int | None = 0,
    kernel: str | Kernel = "auto",
    mask: Interval | Sequence[Interval] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    range: Interval | None = None,
    bins: Any = None,
    column: str | int | None = None,
    expected_counts: bool = False,
) -> ValidationResult:
    """Test the fit for spurious signal, linearity, pulls, coverage and goodness of fit.

    The window's counts are erased first, so this can be run before unblinding.

    Args:
        truth: A smooth background template, or a mapping of several by name, each scaled to the
            sidebands. By default the truths are standard functions fitted to the sidebands.
        n_signal: The yield injected into each toy. By default it is three times its error.
        toys: Simulated spectra, each of which goes through the whole fit.

    The other arguments are those of ``fit`` and ``scan``.
    """
    toys, seed = whole_number(toys, "number of toys", MIN_TOYS, MAX_TOYS), checked_seed(seed)
    executor, window = checked_executor(executor), interval(window, "window")
    if n_signal is not None and n_signal != 0:
        n_signal = positive(n_signal, "injected yield")
    spectrum = as_spectrum(
        data, range=range, bins=bins, column=column, expected_counts=expected_counts
    )
    inside, masked = window_bins(spectrum, window), masked_bins(spectrum, mask)
    spectrum, sidebands = erase(spectrum, inside), ~(inside | masked)
    signal = KnownSignal(spectrum, window, masked, mass=mass, width=width, shape=shape)
    counts = Counts.of(spectrum)
    with single_blas_thread():
        kernels = candidates(kernel, spectrum, stiffness_in(window, signal.width), paper=False)
        background = fit_sidebands(counts, sidebands, kernels)
        findings = about_background(background)
        findings.include(about_signal(background, background.channel(~masked), signal.fractions))
        truths, truth_check = checks.usable_truths(_truths(truth, counts, sidebands), truth is None)
        procedure = _Procedure(counts, masked, signal, Method(kernel))
        spurious = [procedure.spurious_signal(each) for each in truths]
        events, error = truths[0].events, spurious[0].error
        injections = [Injection(0.0, spurious[0].n_signal, error)]
        injections += [procedure.injection(events, size * error) for size in _INJECTIONS]
        injected = _TOY_SIGNAL * error if n_signal is None else float(n_signal)
        pulls = run_toys(
            _Pulls(procedure, events, injected),
            toys=toys,
            block=_TOYS_PER_BLOCK,
            seed=seed,
            executor=executor,
            progress=progress,
        )
        outcomes = (
            *truth_check,
            checks.spurious_signal(spurious),
            checks.linearity(injections),
            *checks.of_pulls(pulls),
            checks.goodness_of_fit(_toy_deviances(background, seed), background.goodness_of_fit),
        )
    findings.problems[:0] = [checks.complaint(check) for check in outcomes if not check.passed]
    return ValidationResult(
        valid=findings.valid,
        warnings=findings.warnings,
        checks=outcomes,
        spurious_signals=tuple(spurious),
        injections=tuple(injections),
        truth=truths[0].name,
        injected=injected,
        pulls=pulls[np.isfinite(pulls)],
        toys=toys,
        seed=seed,
        window=window,
        mass=signal.mass,
        width=signal.width,
        shape=signal.name,
        background=background.model(),
        bins=binned_model(
            background, background.sideband_prediction, masked=masked, blinded=inside
        ),
    )


def _truths(given: Any, counts: Counts, sidebands: Flags) -> list[Truth]:
    if given is None:
        return standard_truths(counts, sidebands)
    named = given if isinstance(given, Mapping) and given else {"template": given}
    return [template_truth(str(name), each, counts, sidebands) for name, each in named.items()]


class _Procedure:
    """Both stages of the fit, kernel choice included, on counts of our own making."""

    def __init__(self, counts: Counts, masked: Flags, signal: KnownSignal, method: Method) -> None:
        self.counts, self.masked, self.signal, self.method = counts, masked, signal, method

    def profile(self, counts: Counts) -> YieldProfile:
        model = self.signal.model(counts.spectrum)
        (channel,) = fit_two_stages(model, [counts], [self.masked], self.method).channels
        return YieldProfile([channel], [channel.rate_of(self.signal.fractions)[None]])

    def injection(self, background: Floats, injected: float) -> Injection:
        profile = self.profile(self.counts.expecting(background + injected * self.signal.fractions))
        best = profile.best(np.array([injected]))
        return Injection(injected, float(best.n_signal[0]), float(best.error[0]))

    def spurious_signal(self, truth: Truth) -> SpuriousSignal:
        fitted = self.injection(truth.events, 0.0)
        ratio = fitted.n_signal / fitted.error
        return SpuriousSignal(truth.name, fitted.n_signal, fitted.error, ratio, truth.sideband_p)


class _Pulls:
    """The signed root of the likelihood ratio at the injected yield, or NaN for a failed fit."""

    def __init__(self, procedure: _Procedure, background: Floats, injected: float) -> None:
        self.procedure, self.injected = procedure, np.array([injected])
        self.events = background + injected * procedure.signal.fractions

    def __call__(self, generator: np.random.Generator, count: int) -> Floats:
        return np.array([self._pull(generator) for _ in range(count)])

    def _pull(self, generator: np.random.Generator) -> float:
        profile = self.procedure.profile(self.procedure.counts.toy(self.events, generator))
        best = profile.best(self.injected)
        q = 2 * (best.log_evidence - profile.log_evidence(self.injected, np.arange(1)))
        pull = np.sign(best.n_signal - self.injected) * np.sqrt(np.maximum(q, 0.0))
        return float(pull[0]) if best.converged[0] and profile.converged[0] else np.nan


def _toy_deviances(background: Background, seed: int) -> Floats:
    """The sidebands' deviance in toys of the fitted background, which is refitted in each."""
    channel = background.sideband_channel.solved()
    starts = group_starts(channel.background + channel.known)

    def deviances(generator: np.random.Generator, count: int) -> Floats:
        toys, _ = channel.toys(generator, count)
        return deviance(toys.counts, toys.background + toys.known, starts)

    block = max(BLOCK_ELEMENTS // len(channel.counts), 8)
    return run_toys(deviances, toys=_GOODNESS_TOYS, block=block, seed=seed)
