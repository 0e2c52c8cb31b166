"""The tables of a HEPData submission."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon.hunt.results import (
    BackgroundResult,
    BinnedModel,
    Estimate,
    FitResult,
    Limit,
    Pull,
    ScanPeak,
    ScanResult,
)
from polon.hunt.results.parts import bins_of, fluctuations_of
from polon.report.wording import SOUGHT, other_explanation
from polon.spectra import Spectrum

Column = dict[str, Any]
_MISSING = "-"
# Of a double's 16 digits, arithmetic spoils the last few.
_DIGITS = 12


@dataclass(frozen=True)
class Table:
    name: str
    description: str
    independent: list[Column]
    dependent: list[Column]

    @property
    def size(self) -> int:
        return len(self.independent[0]["values"])

    def rows(self, start: int, stop: int) -> "Table":
        def cut(columns: list[Column]) -> list[Column]:
            return [each | {"values": each["values"][start:stop]} for each in columns]

        return replace(self, independent=cut(self.independent), dependent=cut(self.dependent))


def tables_of(
    result: FitResult | BackgroundResult | ScanResult, cross_section_unit: str
) -> Iterator[Table]:
    categories = bins_of(result)
    spectrum = next(iter(categories.values())).spectrum
    yield from _binned_tables(categories, {each.name for each in fluctuations_of(result)})
    if not isinstance(result, BackgroundResult):
        yield from _signal_tables(result, spectrum, cross_section_unit)
    yield from _limit_tables(result, spectrum, cross_section_unit)
    if isinstance(result, FitResult) and result.systematics:
        yield _pulls(result.systematics)


def _binned_tables(
    categories: Mapping[str, BinnedModel], fluctuations: Collection[str]
) -> Iterator[Table]:
    for number, (name, bins) in enumerate(categories.items(), 1):
        spectrum = bins.spectrum
        suffix = f" {number}" if len(categories) > 1 else ""
        blinded = " Blinded bins have no value." if bins.blinded.any() else ""
        where = f" in the category {name}" if name else ""
        tags = {"Category": name} if name else {}
        edges = _rounded_edges(spectrum.edges)
        ranges = [{"low": low, "high": high} for low, high in pairwise(edges)]
        axis = [_column(spectrum.label or "Mass", ranges, spectrum.unit)]
        errors = [0.0] * len(ranges) if spectrum.variances is None else spectrum.variances**0.5
        counts = [
            _cell(None) if hidden else _cell(count, error, "stat")
            for count, error, hidden in zip(spectrum.counts, errors, bins.blinded, strict=True)
        ]
        marks = {"Bins without a value": "blinded"} if bins.blinded.any() else {}
        yield Table(
            f"Spectrum{suffix}",
            f"Events per bin{where}.{blinded}",
            axis,
            [_column("Events", counts, qualifiers=tags | marks)],
        )
        smooth = map(_cell, bins.background.events, bins.background.error)
        peaks = {"Signal": bins.signal, "Other peaks": bins.other_peaks}
        if bins.components is not None:
            peaks = bins.components
        curves = {"Background": smooth}
        for key, events in peaks.items():
            if events.any():
                kind = "Possible fluctuation" if key in fluctuations else "Peak"
                curves[f"{kind}: {key}"] = map(_cell, events)
        curves["Total"] = map(_cell, bins.total)
        if bins.masked.any():
            curves["Fitted"] = map(_flag, ~bins.masked)
        yield Table(
            f"Background{suffix}",
            f"Fitted events per bin{where}: the smooth background, whose errors are correlated "
            "between bins, each peak fitted on top of it, and their total.",
            axis,
            [_column(key, cells, qualifiers=tags) for key, cells in curves.items()],
        )


def _signal_tables(
    result: FitResult | ScanResult, spectrum: Spectrum, cross_section_unit: str
) -> Iterator[Table]:
    rows: Sequence[Any] = [result] if isinstance(result, FitResult) else result.points

    def measured(rows: Sequence[Any]) -> list[Column]:
        columns = [
            _column("Local p-value", (_p_value(row, "local_p") for row in rows)),
            _column("Local significance", (_cell(row.local_z) for row in rows)),
        ]
        if isinstance(result, FitResult):
            columns += [
                _column("Signal events", [_estimate(result.n_signal)]),
                _column("Signal mass", [_estimate(result.mass)], spectrum.unit),
                _column("Signal width", [_estimate(result.width)], spectrum.unit),
            ]
        else:
            columns += [
                _column("Signal events", (_cell(r.n_signal, r.n_signal_error) for r in rows)),
                _column("Signal width", (_cell(row.width) for row in rows), spectrum.unit),
                _column("Few events", (_flag(row.few_events) for row in rows)),
            ]
        if any(row.cross_section for row in rows):
            cells = (_estimate(row.cross_section) for row in rows)
            columns.append(_column("Cross section", cells, cross_section_unit))
        if any(row.signal_strength for row in rows):
            columns.append(_column("Signal strength", (_estimate(r.signal_strength) for r in rows)))
        return columns

    sign = result.sign if isinstance(result, ScanResult) else "excess"
    yield Table(
        "P-values",
        f"The local p-value and significance in a search for any {SOUGHT[sign]}, and the fitted "
        "signal. The significance of a deficit is negative. With few events, asymptotic values "
        "are rough.",
        _places(result, rows, spectrum),
        measured(rows) + (_robustness([result]) if isinstance(result, FitResult) else []),
    )
    if isinstance(result, ScanResult) and (peaks := result.peaks):
        overall = [
            _column("Global p-value", (_p_value(peak, "global_p") for peak in peaks)),
            _column("Global significance", (_cell(peak.global_z) for peak in peaks)),
        ]
        description = "The strongest peaks. Global values allow for all that was scanned."
        columns = overall + measured(peaks) + _robustness(peaks)
        if any(peak.own_shape for peak in peaks):
            description += " A whole peak's events include tails or a width that the signal lacks."
            columns.append(_column("Whole peak", (_flag(peak.own_shape) for peak in peaks)))
        yield Table("Peaks", description, _places(result, peaks, spectrum), columns)


def _limit_tables(
    result: FitResult | BackgroundResult | ScanResult, spectrum: Spectrum, cross_section_unit: str
) -> Iterator[Table]:
    rows: Sequence[Any] = [result]
    missing, kinds = "", "Observed and expected"
    if isinstance(result, ScanResult):
        rows, missing = result.points, "missing " * (result.sign == "deficit")
    elif isinstance(result, BackgroundResult):
        rows, kinds = [result.sensitivity] if result.sensitivity else [], "Expected"
    for name, key, quantity, unit in (
        ("Limits", "limit", f"number of {missing}signal events", ""),
        (
            "Cross-section limits",
            "cross_section_limit",
            f"{missing}cross section",
            cross_section_unit,
        ),
        ("Signal-strength limits", "signal_strength_limit", f"{missing}signal strength", ""),
    ):
        if limited := [row for row in rows if getattr(row, key)]:
            yield Table(
                name,
                f"{kinds} CLs upper limits on the {quantity}.",
                _places(result, limited, spectrum),
                _limit_columns([getattr(row, key) for row in limited], unit),
            )


def _places(result: Any, rows: Sequence[Any], spectrum: Spectrum) -> list[Column]:
    several = isinstance(result, ScanResult) and len(result.widths) > 1
    return [
        _column(name, (_cell(_value(getattr(row, name.lower()))) for row in rows), spectrum.unit)
        for name in (["Mass", "Width"] if several else ["Mass"])
    ]


def _robustness(peaks: Sequence[FitResult | ScanPeak]) -> list[Column]:
    """The robust Z and what else each ambiguous peak may be, if the result has either."""
    columns = []
    if any(peak.robust_z is not None for peak in peaks):
        columns.append(_column("Robust significance", (_cell(peak.robust_z) for peak in peaks)))
    if any(peak.ambiguous for peak in peaks):
        texts = (other_explanation(peak) if peak.ambiguous else _MISSING for peak in peaks)
        columns.append(_column("Ambiguous", ({"value": text} for text in texts)))
    return columns


def _limit_columns(limits: list[Limit], unit: str) -> list[Column]:
    def expected(limit: Limit) -> Column:
        band = [_rounded(each - limit.expected) for each in limit.expected_band]
        errors = [
            {"asymerror": {"minus": band[2 - n], "plus": band[2 + n]}, "label": f"{n} sigma"}
            for n in (1, 2)
            if band[2 - n] or band[2 + n]
        ]
        return _cell(limit.expected) | ({"errors": errors} if errors else {})

    name = f"Upper limit at {100 * limits[0].confidence_level:g}% CL"
    observed = (_cell(each.observed, each.observed_error, "Monte Carlo") for each in limits)
    return [
        _column(name, observed, unit, {"Limit": "Observed"}),
        _column(name, map(expected, limits), unit, {"Limit": "Expected"}),
        _column("Method", ({"value": each.method} for each in limits)),
    ]


def _pulls(pulls: Mapping[str, Pull]) -> Table:
    return Table(
        "Systematics",
        "Each systematic after the fit, in units of its size before, and the change of the "
        "number of signal events when it moves up by its error.",
        # HEPData would take a bare name such as "2015-2016" for a range, and refuse it.
        [_column("Parameter", ({"value": f"theta({name})"} for name in pulls))],
        [
            _column("Pull", (_cell(each.pull, each.error) for each in pulls.values())),
            _column("Impact", (_cell(each.impact) for each in pulls.values())),
        ],
    )


def _column(
    name: str, cells: Iterable[Column], unit: str = "", qualifiers: Mapping[str, str] | None = None
) -> Column:
    column: Column = {"header": {"name": name} | ({"units": unit} if unit else {})}
    if qualifiers:
        column["qualifiers"] = [{"name": key, "value": value} for key, value in qualifiers.items()]
    return column | {"values": list(cells)}


def _cell(value: float | None, error: float | None = None, label: str = "total") -> Column:
    if value is None or not math.isfinite(value):
        return {"value": _MISSING}
    # HEPData refuses an error of zero.
    if not error or not math.isfinite(error):
        return {"value": _rounded(value)}
    return {"value": _rounded(value), "errors": [{"symerror": _rounded(error), "label": label}]}


def _estimate(estimate: Estimate | None) -> Column:
    if estimate is None:
        return _cell(None)
    if not (estimate.lower and estimate.upper):
        return _cell(estimate.value, estimate.error)
    error = {"minus": _rounded(estimate.lower), "plus": _rounded(estimate.upper)}
    return _cell(estimate.value) | {"errors": [{"asymerror": error, "label": "total"}]}


def _p_value(row: Any, key: str) -> Column:
    return _cell(getattr(row, key), getattr(row, f"{key}_error", None), "Monte Carlo")


def _flag(flag: Any) -> Column:
    return {"value": "yes" if flag else "no"}


def _value(number: Estimate | float) -> float:
    return number.value if isinstance(number, Estimate) else number


def _rounded(value: float) -> float:
    """Without floating-point noise: 2.91 for 2.9099999999999997, and for the nearest float32."""
    value = float(value)
    rounded = float(f"{value:.{_DIGITS}g}")
    if rounded == value or (value.is_integer() and abs(value) < 2**53):
        return value
    is_single = 1e-30 < abs(value) < 1e30 and float(np.float32(value)) == value
    return float(str(np.float32(value))) if is_single else rounded


def _rounded_edges(edges: Floats) -> list[float]:
    """As ``_rounded``, but an edge next to zero is zero, and no bin changes its width."""
    widths = np.diff(edges)
    nearest = np.minimum(np.append(widths, np.inf), np.append(np.inf, widths))
    rounded = np.array([_rounded(each) for each in edges])
    rounded[abs(edges) < 1e-9 * nearest] = 0.0
    # Time stamps, for one, need all of their digits.
    return list(map(float, np.where(abs(rounded - edges) < 1e-3 * nearest, rounded, edges)))
