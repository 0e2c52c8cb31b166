"""The checked, binned spectrum that every analysis starts from."""

import copy
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from polon._arrays import Flags, Floats
from polon._errors import InputError
from polon._moved import stable_pickle
from polon.spectra.axes import describe_edges, empty_hist
from polon.spectra.edges import as_floats, checked_edges, slack
from polon.spectra.labels import join_title
from polon.spectra.messages import RANGE

if TYPE_CHECKING:
    import hist


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumFields:
    """The fields of a ``Spectrum``, before any check."""

    edges: Floats
    counts: Floats
    variances: Floats | None = None
    label: str = ""
    unit: str = ""
    source: str = ""
    axis: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    provenance: dict[str, Any] = field(default_factory=dict)
    path: str = ""
    masked: tuple[tuple[float, float], ...] = ()


@stable_pickle
@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(SpectrumFields):
    """Bin contents on a one-dimensional axis, without flow bins.

    Attributes:
        edges: Increasing bin edges, one more than there are bins.
        counts: The content of each bin. With variances, it and the total may be negative.
        variances: Sums of squared weights, or None for Poisson counts and expected counts.
        label: The axis label without its unit; it may hold mathtext.
        unit: The unit of the axis.
        source: The file, the object in it and which column was read as what, for people to read.
        axis: The input's own axis, as JSON, for ``to_hist``.
        notes: Sentences for the report, on what was left out or assumed.
        provenance: The cut flow and inputs that ``polon select`` saved with the histogram.
        path: The file that was read, if any, which no output may replace.
        masked: The intervals in which the input has no values. No fit uses their bins.
    """

    def __post_init__(self) -> None:
        edges = checked_edges(self.edges)
        counts = per_bin(self.counts, edges, "counts")
        variances = None if self.variances is None else per_bin(self.variances, edges, "variances")
        _check_contents(edges, counts, variances)
        for name, array in (("edges", edges), ("counts", counts), ("variances", variances)):
            if array is not None:
                array.flags.writeable = False
                object.__setattr__(self, name, array)
        axis = self.axis or describe_edges(edges, name="", label=join_title(self.label, self.unit))
        object.__setattr__(self, "axis", copy.deepcopy(axis))
        object.__setattr__(self, "provenance", copy.deepcopy(self.provenance))
        object.__setattr__(self, "notes", tuple(self.notes))

    @property
    def centres(self) -> Floats:
        """The midpoint of each bin."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def widths(self) -> Floats:
        """The width of each bin."""
        return np.diff(self.edges)

    @property
    def span(self) -> str:
        """The axis's range in words."""
        return f"{self.edges[0]:g} to {self.edges[-1]:g} {self.unit}".strip()

    def bins_in(self, low: float, high: float) -> Flags:
        """A mask of the bins that overlap the interval (low, high) by more than rounding error."""
        margin = slack(self.edges)
        reach_above_low = self.edges[1:] - margin[1:] > low
        reach_below_high = self.edges[:-1] + margin[:-1] < high
        return reach_above_low & reach_below_high & (low < high)

    @property
    def masked_bins(self) -> Flags:
        """Which bins overlap the ``masked`` intervals."""
        flags = np.zeros(self.counts.size, dtype=bool)
        for interval in self.masked:
            flags |= self.bins_in(*interval)
        return flags

    def to_hist(self, values: ArrayLike, variances: ArrayLike | None = None) -> "hist.Hist[Any]":
        """A histogram of ``values`` on the input's own axis, with empty flow bins."""
        histogram = empty_hist(self.axis, self.edges, weighted=variances is not None)
        contents = per_bin(values, self.edges, "values")
        if variances is not None:
            contents = np.column_stack([contents, per_bin(variances, self.edges, "variances")])
        histogram[...] = contents
        return histogram

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a copy's arrays are read-only too.
        return type(self), tuple(getattr(self, item.name) for item in fields(self))

    def __repr__(self) -> str:
        kind = "counts" if self.variances is None else "weighted counts"
        return f"<Spectrum: {self.counts.sum():g} {kind} in {self.counts.size} bins, {self.span}>"


def per_bin(values: Any, edges: Floats, what: str) -> Floats:
    """A float64 copy of ``values``, which must hold one number for each bin."""
    array = as_floats(values, what)
    if array.size != edges.size - 1:
        raise InputError(
            f"{edges.size} edges make {edges.size - 1} bins, but there are {array.size} {what}; "
            "give one for each bin, without flow bins."
        )
    return array


def first_bin(wrong: Flags, edges: Floats) -> str:
    """Where the first of the bins marked ``wrong`` lies, and how many more there are."""
    index, others = int(np.argmax(wrong)), int(wrong.sum()) - 1
    place = f"the bin from {edges[index]:.8g} to {edges[index + 1]:.8g}"
    return place + (f" (and {others:,} more)" if others else "")


def _check_contents(edges: Floats, counts: Floats, variances: Floats | None) -> None:
    checks = [
        (np.isnan(counts), "The count is NaN"),
        (np.abs(counts) > 1e100, "The count is infinite or beyond 1e100"),
    ]
    if variances is not None:
        checks += [
            (~np.isfinite(variances), "The variance is NaN or infinite"),
            (variances < 0, "The variance is negative"),
            ((variances == 0) & (counts != 0), "The variance is zero, though the count is not,"),
        ]
    for wrong, problem in checks:
        if wrong.any():
            raise InputError(
                f"{problem} in {first_bin(wrong, edges)}. Correct it, or leave it out with {RANGE}."
            )
    if variances is None and (counts < 0).any():
        raise InputError(
            f"The count is negative in {first_bin(counts < 0, edges)}. Observed and expected "
            "counts cannot be; give the spectrum before any subtraction, or weighted events with "
            "their variances (hist's Weight storage, ROOT's Sumw2)."
        )
