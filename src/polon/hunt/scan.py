"""A search over masses: local Z, global significance and limits."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._blas import single_blas_thread
from polon._checks import positive, whole_number
from polon._errors import InputError
from polon._progress import progress_bar
from polon.gp.kernels.base import Kernel
from polon.hunt.arguments import MAX_TOYS, checked_seed, masked_bins
from polon.hunt.binned import binned_model
from polon.hunt.counts import Counts, erase
from polon.hunt.findings import FEW_EVENTS, Findings
from polon.hunt.fit import fit_model
from polon.hunt.hypotheses import Hypotheses
from polon.hunt.landscape import Landscape
from polon.hunt.landscape_fit import LandscapeFitter
from polon.hunt.limits import upper_limits
from polon.hunt.look_elsewhere import LookElsewhere
from polon.hunt.peak_search import PeakSearch
from polon.hunt.profile import YieldProfile, effective_events, local_maxima
from polon.hunt.results import FitResult, Interval, Limit, ScanPeak, ScanPoint, ScanResult
from polon.hunt.scan_findings import about_scan, about_search
from polon.hunt.settings import Proportional, Setting
from polon.hunt.shapes import Shape, Template
from polon.hunt.signal_model import SignalModel
from polon.hunt.significance import p_value, z_of_log_p
from polon.hunt.tasks import checked_executor
from polon.hunt.two_stage import Method
from polon.spectra import Spectrum, as_spectrum

_MOST_LISTED = 10
# In widths: maxima nearer than this are one peak, and a weak peak's window reaches this far.
_RESOLVED, _WINDOW = 1.5, 3.0
_MASSES_AT_ONCE = 128


def scan(
    data: Any,
    *,
    width: Setting | None = None,
    resolution: float | None = None,
    shape: Shape | str | None = None,
    masses: Sequence[float] | Floats | None = None,
    toys: int = 2000,
    seed: int | None = 0,
    limits: bool = False,
    fit_peaks: bool = False,
    kernel: str | Kernel = "auto",
    mask: Interval | Sequence[Interval] | None = None,
    blind: Interval | Sequence[Interval] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    range: Interval | None = None,
    bins: Any = None,
    column: str | int | None = None,
    expected_counts: bool = False,
) -> ScanResult:
    """Test a signal of known shape at each mass, and pay for looking at all of them.

    Args:
        width: The signal's width, as a number or a function of the mass.
        resolution: Or its width as a fraction of the mass.
        masses: The masses to test. By default they lie a third of a width apart.
        toys: Background-only toys for the global p-value. With none it is asymptotic.
        seed: Seeds the toys. None draws a seed, which the result records.
        limits: Also find 95% CLs upper limits on the yield at each mass.
        fit_peaks: Then fit the significant peaks together, with their masses free.
        blind: Regions whose counts are erased first, so that no output depends on them.
        executor: Where to run the toys. The result does not depend on it.
        progress: Show progress bars on stderr.

    The other arguments are those of ``fit``.

    Example:
        >>> import polon
        >>> result = polon.scan(polon.datasets.atlas_diphoton(), width=1.7, seed=1)
        >>> round(result.peaks[0].mass), result.peaks[0].global_z > 4
        (125, True)
    """
    toys, seed = whole_number(toys, "number of toys", 0, MAX_TOYS), checked_seed(seed)
    executor, width = checked_executor(executor), _width(width, resolution, shape)
    spectrum = as_spectrum(
        data, range=range, bins=bins, column=column, expected_counts=expected_counts
    )
    blinded = masked_bins(spectrum, blind, "blind region")
    masked = masked_bins(spectrum, mask) | blinded
    if blinded.any():
        spectrum = erase(spectrum, blinded)
    hypotheses, searched = _hypotheses(spectrum, masked, masses, width, shape)
    with single_blas_thread():
        search = PeakSearch(LandscapeFitter(Counts.of(spectrum), masked, searched, kernel))
        landscape = search.run()
        if masses is None:
            hypotheses = _through_peaks(searched, landscape)
        findings = Findings()
        points = _points(landscape, hypotheses, findings, limits=limits, progress=progress)
        posterior = landscape.channel.solve()
        null = landscape.background.channel(~masked).starting_at(posterior.weights)
        templates = null.rate_of(hypotheses.fractions)
        elsewhere = LookElsewhere.of(
            null, templates, toys=toys, seed=seed, executor=executor, progress=progress
        )
        peaks = _peaks(landscape, hypotheses, points, elsewhere)
        findings.include(about_scan(landscape, null, templates, points, peaks, elsewhere))
        findings.include(about_search(landscape, search.unexplained, hypotheses))
        if masses is not None and (dropped := len(np.unique(masses)) - len(points)):
            findings.notes.append(
                f"{dropped} of the masses were left out, because most of their signal "
                "is masked or off the axis."
            )
        fits = _joint_fit(landscape, peaks, width, shape, kernel) if fit_peaks else ()
    background = landscape.background
    return ScanResult(
        valid=findings.valid,
        warnings=findings.warnings,
        peaks=peaks,
        points=points,
        toys=toys,
        seed=seed,
        shape=hypotheses.peak.parts[0].shape.name,
        goodness_of_fit=background.goodness_of_fit,
        background=background.model(),
        bins=binned_model(
            background,
            background.prediction(posterior),
            masked=masked,
            signal=landscape.events(),
            blinded=blinded,
        ),
        fits=fits,
    )


def _width(width: Setting | None, resolution: float | None, shape: Any) -> Setting | None:
    if width is not None and resolution is not None:
        raise InputError("Give the signal's width or its resolution, not both.")
    if resolution is None:
        if width is None and not isinstance(shape, Template):
            raise InputError("A scan needs the signal's width, or its resolution, width / mass.")
        return width
    if (fraction := positive(resolution, "resolution")) >= 0.5:
        raise InputError(
            f"The resolution is a fraction of the mass, so {fraction:g} is too large. For 4%, "
            "give 0.04."
        )
    return Proportional(fraction)


def _hypotheses(
    spectrum: Spectrum, masked: Flags, masses: Any, width: Any, shape: Any
) -> tuple[Hypotheses, Hypotheses]:
    """The masses to report, and those to search: a peak anywhere can distort the background."""
    if masses is None:
        everywhere = Hypotheses.of(spectrum, masked, masses=None, width=width, shape=shape)
        return everywhere.interior(), everywhere
    asked = Hypotheses.of(spectrum, masked, masses=masses, width=width, shape=shape)
    try:
        return asked, Hypotheses.of(spectrum, masked, masses=None, width=width, shape=shape)
    except (ValueError, LookupError):
        # The whole axis is too long, or the user's functions hold only at their own masses.
        return asked, asked


def _through_peaks(searched: Hypotheses, landscape: Landscape) -> Hypotheses:
    """The default masses, with the nearest moved onto each peak."""
    rows = [searched.nearest(bump.mass) for bump in landscape.bumps]
    for row, bump in zip(rows, landscape.bumps, strict=True):
        if abs(searched.masses[row] - bump.mass) < searched.widths[row] / 3:
            searched.move(row, bump.mass)
    return searched.interior(rows)


def _points(
    landscape: Landscape,
    hypotheses: Hypotheses,
    findings: Findings,
    *,
    limits: bool,
    progress: bool,
) -> tuple[ScanPoint, ...]:
    """The exact fit at each mass, with every bump known but the one that lies there."""
    owners, points, failed = landscape.owners(hypotheses.masses), {}, []
    with progress_bar(len(owners), "Masses", show=progress, unit="mass") as bar:
        for owner, bump in enumerate([None, *landscape.bumps], -1):
            owned = np.flatnonzero(owners == owner)
            # Expected limits must not rest on a background that the bump has pulled up.
            channel = landscape.channel_without(bump).starting_at(landscape.channel.start)
            for first in range(0, len(owned), _MASSES_AT_ONCE):
                rows = owned[first : first + _MASSES_AT_ONCE]
                templates = channel.rate_of(hypotheses.fractions[rows])
                profile = YieldProfile([channel], [templates])
                best = profile.best()
                z, few = best.z, effective_events(channel, templates) < FEW_EVENTS
                # A deficit with no events under it has no curvature of its own.
                most = np.where(best.n_signal < 0, profile.expected_error(), np.inf)
                errors = np.minimum(best.error, most)
                found: Sequence[Limit | None] = [None] * len(rows)
                if limits:
                    found = upper_limits(profile, best)
                failed += hypotheses.masses[rows[~(best.converged & profile.converged)]].tolist()
                for i, row in enumerate(rows):
                    points[row] = ScanPoint(
                        mass=float(hypotheses.masses[row]),
                        width=float(hypotheses.widths[row]),
                        local_z=float(z[i]),
                        local_p=p_value(z[i]),
                        n_signal=float(best.n_signal[i]),
                        n_signal_error=float(errors[i]),
                        few_events=bool(few[i]),
                        limit=found[i],
                    )
                bar.update(len(rows))
    if failed:
        findings.problems.append(
            f"The fit did not converge at {len(failed)} masses, from {min(failed):g} to "
            f"{max(failed):g}. Restrict the range, or choose another kernel."
        )
    return tuple(points[row] for row in sorted(points))


def _peaks(
    landscape: Landscape,
    hypotheses: Hypotheses,
    points: tuple[ScanPoint, ...],
    elsewhere: LookElsewhere,
) -> tuple[ScanPeak, ...]:
    z, owners = np.array([p.local_z for p in points]), landscape.owners(hypotheses.masses)
    bumps = {
        int(np.where(owners == owner, z, -np.inf).argmax()): bump
        for owner, bump in enumerate(landscape.bumps)
        if (owners == owner).any()
    }
    rows = list(bumps)
    for row in local_maxima(z).tolist():
        mass, reach = points[row].mass, _RESOLVED * points[row].width
        distinct = owners[row] < 0 and all(abs(mass - points[r].mass) > reach for r in rows)
        if not rows or (distinct and z[row] > 0 and len(rows) < len(bumps) + _MOST_LISTED):
            rows.append(row)
    low, high = hypotheses.peak.window
    peaks = []
    for row in sorted(rows, key=lambda row: -z[row]):
        point, chance = points[row], elsewhere.global_p(float(z[row]))
        reach = _WINDOW * point.width
        window = max(point.mass - reach, low), min(point.mass + reach, high)
        peaks.append(
            ScanPeak(
                **{name: value for name, value in list(vars(point).items())[:7]},
                global_p=float(np.exp(chance.log_p)),
                global_p_error=chance.error,
                global_z=z_of_log_p(chance.log_p),
                global_method=chance.method,
                subtracted=row in bumps,
                window=landscape.window(bumps[row]) if row in bumps else window,
            )
        )
    return tuple(peaks)


def _joint_fit(
    landscape: Landscape, peaks: tuple[ScanPeak, ...], width: Any, shape: Any, kernel: str | Kernel
) -> tuple[FitResult, ...]:
    """The subtracted peaks, or else the largest one, each with its mass free nearby."""
    model = SignalModel({"": landscape.background.counts.spectrum})
    chosen = [peak for peak in peaks if peak.subtracted] or [peaks[0]]
    for number, peak in enumerate(chosen, 1):
        reach, (low, high) = _RESOLVED * peak.width, peak.window
        mass = max(peak.mass - reach, low), min(peak.mass + reach, high)
        model.add_peak(peak.window, mass=mass, width=width, shape=shape, prefix=f"peak{number}.")
    return fit_model(model, [landscape.masked], Method(kernel), minos=True, limit=False)
