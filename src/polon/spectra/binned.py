"""Bin contents as a reader found them, and their one way into a ``Spectrum``.

Contents are judged after cropping, so that a bad bin outside the chosen range stops nobody.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from polon._arrays import Flags, Floats, Indices
from polon._errors import InputError
from polon.spectra.axes import describe_edges, describe_part
from polon.spectra.contrasts import fluctuates
from polon.spectra.edges import FLOAT32_EPS, is_uniform, nearest_edges, slack
from polon.spectra.headings import DIVIDED_BY_WIDTH, rescaled_bins, why_not_counts
from polon.spectra.labels import join_title
from polon.spectra.messages import BINS, CHECK_FILLED, EXPECTED, MISSING, RANGE, quoted, reading
from polon.spectra.request import Request
from polon.spectra.spectrum import Spectrum, SpectrumFields, first_bin

_FEWEST_FILLED = 16  # fewer bins do not tell fluctuations from a shape
_KEEP_VARIANCES = "fill a histogram that keeps variances (hist's Weight storage, ROOT's Sumw2)"
_LOST_VARIANCES = (
    "The histogram has no variances. Its whole-number values were taken as Poisson counts, which "
    "is right for a sum of histograms but not for weighted events."
)
_FILLED_ONCE = (
    "Every variance is the square of its bin's value: each bin was filled once, with its value as "
    "the weight, as in HEPData's ROOT files."
)


@dataclass(frozen=True, eq=False)
class Binned(SpectrumFields):
    """Checked edges with unchecked contents."""

    faults: dict[int, str] = field(default_factory=dict)  # why a bin cannot be used, by index
    missing: dict[int, str] = field(default_factory=dict)  # why a bin has no value, by index
    is_blinded: bool = False  # the file says that its missing bins are hidden
    lines: Indices | None = None  # where each bin stands in a text file
    lost_variances: bool = False  # summed, scaled or weighted, in a storage that keeps no variances
    checked: bool = False  # the contents come from a Spectrum
    from_events: bool = False  # the contents were summed here, from one value for each event
    heading: str = ""  # what a histogram calls its contents
    roles: dict[str, list[str | int]] = field(default_factory=dict)  # the columns read for each


def to_spectrum(binned: Binned, request: Request) -> Spectrum:
    """Crop, check and rebin."""
    kept = _kept_edges(binned.edges, request)
    first, last = int(kept[0]), int(kept[-1])
    for index, fault in sorted(binned.faults.items()):
        if first <= index < last:
            raise InputError(fault)
    missing = "masked" if binned.is_blinded and binned.missing else request.missing
    binned = _with_missing_read(binned, slice(first, last), missing)
    edges, counts = binned.edges[first : last + 1], binned.counts[first:last]
    variances = None if binned.variances is None else binned.variances[first:last]
    notes = binned.notes + _range_notes(edges, request)
    if request.range is None and np.isinf(binned.edges).any():
        notes += ("Bins that reach to infinity are flow bins, which are not used.",)
    if variances is not None and not variances.any():
        variances = None  # a storage for variances that nobody filled
    if variances is not None and request.expected_counts:
        variances = None
        notes += ("The values were declared expected counts, so their variances are not used.",)
    fine = Spectrum(edges, counts, variances)
    if not binned.checked and _was_filled_once(fine, from_events=binned.from_events):
        _require_observed_counts(fine, binned)
        fine, variances = Spectrum(edges, counts), None
        notes += (f"{_FILLED_ONCE} The values were taken as Poisson counts.",)
    if is_empty(fine):
        zero = f"Every bin from {edges[0]:g} to {edges[-1]:g} is zero"
        if not request.may_be_empty:
            raise InputError(f"{zero}, so there is nothing to fit. {CHECK_FILLED}")
        notes += () if binned.checked else (f"{zero}.",)
    elif not binned.checked:
        _refuse_density(fine, request)
        lines = None if binned.lines is None else binned.lines[first:last]
        if variances is None and not request.expected_counts:
            _require_whole_counts(fine, lines)
            if binned.lost_variances:
                notes += (_LOST_VARIANCES,)
        elif variances is not None and _is_poisson(counts, variances):
            variances = None
        if variances is None and not request.expected_counts:
            counts = np.rint(counts)
            _refuse_common_factor(counts, lost_variances=binned.lost_variances)

    title = join_title(binned.label, binned.unit)
    axis = binned.axis or describe_edges(binned.edges, name="", label=title)
    source = binned.source
    if binned.roles:
        source = f"{source or 'Data in memory'} ({reading(binned.roles)})"
    starts = kept[:-1] - first
    return Spectrum(
        binned.edges[kept],
        np.add.reduceat(counts, starts),
        None if variances is None else np.add.reduceat(variances, starts),
        label=binned.label,
        unit=binned.unit,
        source=source,
        axis=axis if kept.size == binned.edges.size else describe_part(axis, kept),
        notes=notes,
        provenance=binned.provenance,
        path=binned.path,
        masked=binned.masked,
    )


def with_notes(binned: Binned, *notes: str) -> Binned:
    """``binned`` with more sentences for the report."""
    return replace(binned, notes=(*binned.notes, *notes))


def is_empty(spectrum: Spectrum) -> bool:
    """Whether it holds no event. Weights that cancel leave their variances."""
    return not spectrum.counts.any() and (
        spectrum.variances is None or not spectrum.variances.any()
    )


def is_whole(values: Floats) -> Flags:
    """Which values are whole numbers, up to the rounding of a little float64 arithmetic."""
    return np.abs(values - np.rint(values)) <= 1e-13 * np.abs(values)


def _with_missing_read(binned: Binned, kept: slice, missing: str | None) -> Binned:
    """``binned`` with zero in the ``kept`` bins that have no value, and masked if that is asked."""
    absent = np.isnan(binned.counts) if missing else np.zeros(binned.counts.size, dtype=bool)
    absent[list(binned.missing)] = True
    absent[: kept.start] = absent[kept.stop :] = False
    if not absent.any():
        return binned
    if missing is None:
        raise InputError(
            f"{binned.missing[int(np.argmax(absent))]} {MISSING}; or avoid them with {RANGE}."
        )
    number = int(absent.sum())
    bins = (
        "1 bin has no value, and was" if number == 1 else f"{number:,} bins have no value, and were"
    )
    runs = binned.edges[np.flatnonzero(np.diff(absent, prepend=False, append=False))].tolist()
    masked = tuple(zip(runs[::2], runs[1::2], strict=True)) if missing == "masked" else ()
    return replace(
        with_notes(binned, f"{bins} {'masked' if masked else 'taken as empty'}."),
        counts=np.where(absent, 0.0, binned.counts),
        variances=None if binned.variances is None else np.where(absent, 0.0, binned.variances),
        masked=binned.masked + masked,
    )


def _kept_edges(edges: Floats, request: Request) -> Indices:
    """The indices of the edges that remain after cropping and rebinning."""
    kept = np.flatnonzero(np.isfinite(edges))  # a bin without an end is a flow bin
    if kept.size < 2:
        raise InputError("Every bin reaches to infinity; give bins with finite edges.")
    if isinstance(request.bins, np.ndarray):
        kept = _coinciding(edges, request.bins)
    if request.range is not None:
        low, high = request.range
        margin = slack(edges)
        span = f"{edges[kept[0]]:g} to {edges[kept[-1]]:g}"
        kept = kept[((edges + margin >= low) & (edges - margin <= high))[kept]]
        if kept.size < 2:
            outside = high <= edges[0] or low >= edges[-1]
            raise InputError(
                f"The range {low:g} to {high:g} "
                f"{'lies outside' if outside else 'holds no whole bin of'} the axis, which runs "
                f"from {span}. Give {RANGE} in the unit of the axis."
            )
    if isinstance(request.bins, int) and request.bins != kept.size - 1:
        kept = _coinciding(edges, np.linspace(edges[kept[0]], edges[kept[-1]], request.bins + 1))
    return kept


def _coinciding(edges: Floats, wanted: Floats) -> Indices:
    index, coincide = nearest_edges(edges, wanted)
    coincide[1:] &= np.diff(index) > 0
    if not coincide.all():
        miss = int(np.argmin(coincide))
        raise InputError(
            f"The input is already binned, and bins can be merged but not split: the new edge "
            f"{wanted[miss]:.8g} is not one of its edges (the nearest is "
            f"{edges[index[miss]]:.8g}; it has {edges.size - 1:,} bins from {edges[0]:g} to "
            f"{edges[-1]:g}). Choose {BINS} and {RANGE} so that the edges coincide."
        )
    return index


def _range_notes(edges: Floats, request: Request) -> tuple[str, ...]:
    if request.range is None:
        return ()
    asked = np.array(request.range)
    if np.all(np.isinf(asked) | (np.abs(edges[[0, -1]] - asked) <= slack(edges)[[0, -1]])):
        return ()
    return (
        f"The whole bins inside the range {asked[0]:g} to {asked[1]:g} run from "
        f"{edges[0]:g} to {edges[-1]:g}.",
    )


def _is_poisson(counts: Floats, variances: Floats) -> bool:
    """Whether all weights were one. A TH1F rounds large counts, but not their variances."""
    return bool(is_whole(counts).all() and np.allclose(variances, counts, rtol=FLOAT32_EPS, atol=0))


def _was_filled_once(spectrum: Spectrum, *, from_events: bool) -> bool:
    """Whether each bin holds one entry, in a way that a few weighted events would not."""
    if spectrum.variances is None:
        return False
    values = spectrum.counts[spectrum.counts != 0]
    # Subtracted counts of ±1 have such variances too. A TH1F rounds its values to float32.
    if np.all(np.abs(values) == 1) or not np.allclose(
        spectrum.variances, spectrum.counts**2, rtol=4 * FLOAT32_EPS, atol=0
    ):
        return False
    filled, bins = values.size, spectrum.counts.size
    # Events all miss each other with a chance of exp(-filled² / 2 bins): here, below 0.1%.
    if filled**2 > 14 * bins:
        return True
    looks_copied = 2 * filled > bins or bool(is_whole(values).all() and values.min() > 0)
    return not from_events and np.unique(values).size > 3 and looks_copied


def _require_observed_counts(spectrum: Spectrum, binned: Binned) -> None:
    """Raise unless the values of a histogram that was filled once are numbers of events."""
    reason = why_not_counts(binned.heading)
    if not reason and rescaled_bins(binned.heading, spectrum.widths, binned.unit):
        reason = DIVIDED_BY_WIDTH
    if reason:
        raise InputError(
            f"{_FILLED_ONCE} By its title, {quoted(binned.heading)}, it {reason}. HEPData's YAML "
            "and CSV keep the errors, which show whether the values are counts."
        )
    if not np.all(is_whole(spectrum.counts) & (spectrum.counts >= 0)):
        raise InputError(
            f"{_FILLED_ONCE} The true errors are lost, and the values are not whole counts; they "
            "may be a cross section. Give the observed events, or weighted events with their true "
            f"variances. For a prediction, pass {EXPECTED}."
        )


def _refuse_density(spectrum: Spectrum, request: Request) -> None:
    counts, variances, widths = spectrum.counts, spectrum.variances, spectrum.widths
    if is_whole(counts).all() and variances is None:
        return
    uniform = is_uniform(spectrum.edges)
    # On equal bins a density is a constant times the counts, which variances make harmless.
    harmless = uniform and (
        variances is not None or (request.expected_counts and np.isclose(widths[0], 1))
    )
    if harmless or (variances is not None and _is_poisson(counts, variances)):
        return
    # Subtracted counts may sum to one by chance.
    if abs(counts @ widths - 1) < 1e-6 and not (is_whole(counts).all() and counts.min() < 0):
        raise InputError(
            "The values are a density: they integrate to one, so the number of events is lost. "
            "Give the counts themselves (in NumPy, leave out density=True)."
        )
    if variances is not None and _weights_follow_widths(counts, variances, widths):
        raise InputError(
            "The values are a density: each was divided by its bin's width. Give the "
            'histogram as it was before that (in ROOT, before Scale(1, "width")).'
        )


def _weights_follow_widths(counts: Floats, variances: Floats, widths: Floats) -> bool:
    """Whether the typical weight, variance / count, is inversely proportional to the bin width."""
    filled = counts > 0
    if filled.sum() < 3 or np.ptp(widths[filled]) < 1e-3 * widths.min():
        return False
    width_steps = np.diff(np.log(widths[filled]))
    rest = np.diff(np.log(variances[filled]) - np.log(counts[filled])) + width_steps
    if np.abs(rest).max() < 1e-5:
        return True
    # Events have weights of their own, which may drift, but do not jump just where the width does.
    jumps = np.abs(width_steps - np.median(width_steps))
    rest = np.abs(rest - np.median(rest))
    clear = jumps > max(0.15, 10 * float(np.median(rest)))
    return bool(rest.size > 5 and clear.any() and np.median(rest[clear] / jumps[clear]) < 0.2)


def _require_whole_counts(spectrum: Spectrum, lines: Indices | None) -> None:
    fractional = ~is_whole(spectrum.counts)
    if fractional.any():
        index = int(np.argmax(fractional))
        line = "" if lines is None else f" on line {lines[index]}"
        raise InputError(
            f"The value {spectrum.counts[index]:.10g}{line}, in "
            f"{first_bin(fractional, spectrum.edges)}, is not a whole number, and there are no "
            f"variances. For weighted events, {_KEEP_VARIANCES}. For a density, multiply by the "
            f"bin widths. For a prediction, pass {EXPECTED}."
        )


def _refuse_common_factor(counts: Floats, *, lost_variances: bool) -> None:
    """Raise if counts were multiplied by a whole number. No file records that; a factor tells."""
    filled = counts[counts > 0]
    if filled.max() >= 2**53:
        return
    factor = np.gcd.reduce(filled.astype(np.int64))
    if filled.size * np.log10(factor) <= 6:  # more than one chance in a million
        return
    # Round numbers that were made up have a common factor too, but no Poisson fluctuations.
    unscaled = counts / factor
    if lost_variances or (filled.size >= _FEWEST_FILLED and fluctuates(unscaled, unscaled)):
        raise InputError(
            f"Every value is a multiple of {factor}: the counts were scaled, or filled with "
            f"weights, and their variances were not kept. Either {_KEEP_VARIANCES}, divide by "
            f"{factor}, or pass {EXPECTED} to treat the values as counts."
        )
