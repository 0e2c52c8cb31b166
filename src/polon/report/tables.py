"""A result's numbers as CSV: a table for its bins, and one for each list that it holds."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from polon.hunt.results import (
    BinnedModel,
    BinScores,
    ErrorBudget,
    Estimate,
    ExpectedPoint,
    FitResult,
    Limit,
    ScanPeak,
    ScanPoint,
    ScanResult,
)
from polon.hunt.results.grouped import grouped
from polon.hunt.results.parts import (
    bins_of,
    categories_of,
    components_of,
    own_curves,
    peak_numbers,
)
from polon.report.kind import Record
from polon.report.summary import kind_of
from polon.report.wording import printable

Columns = dict[str, list[Any]]

_BANDS = ("expected_minus2", "expected_minus1", "expected", "expected_plus1", "expected_plus2")
_POINT = ("mass", "width", "local_z", "local_p", "n_signal", "n_signal_error", "few_events")


def csv_files(result: Any) -> dict[str, str]:
    """The text of each CSV file of a report, by file name. A table with no rows has no file."""
    kind = kind_of(result)
    model = kind.model(result)
    tables = {**(_model_tables(model) if model is not None else {}), **kind.csv(result)}
    tables["diagnostics"] = [asdict(each) for each in result.diagnostics]
    return {f"{name}.csv": _as_csv(records) for name, records in tables.items() if records}


def fit_tables(fits: Sequence[FitResult]) -> dict[str, list[Record]]:
    return {
        "signals": [_fit(each) for each in fits],
        "categories": _categories(fits),
        "systematics": _systematics(fits),
    }


def scan_tables(scan: ScanResult) -> dict[str, list[Record]]:
    return {
        "scan": [_point(point) for point in scan.points],
        "peaks": [_peak(peak) for peak in scan.peaks],
        "expected": [_expected(point) for point in scan.expected],
        "signals": [_fit(each) for each in scan.fits],
        "categories": [
            {"peak": number, "category": name} | _estimates(signal_strength=strength)
            for number, peak in enumerate(scan.peaks, 1)
            for name, strength in peak.category_strengths.items()
        ],
        "systematics": _systematics(scan.peaks),
    }


def _categories(fits: Sequence[FitResult]) -> list[Record]:
    return [
        {"peak": number, "category": name}
        | _estimates(n_signal=part.n_signal, width=part.width, signal_strength=part.signal_strength)
        | _present(part, "expected_signal")
        for number, fit in enumerate(fits, 1)
        for name, part in fit.categories.items()
        if len(fit.categories) > 1
    ]


def _present(owner: Any, *names: str) -> Record:
    """Those of the attributes that are not None."""
    return {name: value for name in names if (value := getattr(owner, name)) is not None}


def _systematics(signals: Sequence[FitResult | ScanPeak]) -> list[Record]:
    return [
        {"peak": number, "name": name}
        | _present(pull, "pull", "error", "impact")
        | {f"impact:{parameter}": shift for parameter, shift in pull.impacts.items()}
        for number, signal in enumerate(signals, 1)
        for name, pull in signal.systematics.items()
    ]


def _model_tables(result: Any) -> dict[str, list[Record]]:
    tables = _bin_tables(result)
    numbers = peak_numbers(result)
    tables["components"] = [
        {"name": peak.name, "origin": origin}
        | _estimates(n_events=peak.n_events, mass=peak.mass, width=peak.width)
        | {"tails": peak.tails, "significant": peak.significant}
        | ({"peak": numbers[peak.name]} if peak.name in numbers else {})
        for origin, peaks in components_of(result).items()
        for peak in peaks
    ]
    tables["structure"] = [
        ({"category": name} if name else {}) | asdict(place)
        for name, category in categories_of(result).items()
        for place in category.background.structure
    ]
    return tables


def _bin_tables(result: Any) -> dict[str, list[Record]]:
    bins, scores = {name: _bin_columns(each) for name, each in bins_of(result).items()}, {}
    for name, part in result.categories.items() if isinstance(result, FitResult) else ():
        bins[name] |= {
            "sideband_background": part.sideband_background.events.tolist(),
            "sideband_background_error": part.sideband_background.error.tolist(),
        }
        if result.convention == "paper":  # its scores lie on a grid of their own, not at the bins
            scores[name] = {"x": part.bin_scores.x.tolist()} | _score_columns(part.bin_scores)
        else:
            bins[name] |= _score_columns(part.bin_scores)
    for name, each in bins_of(result).items():
        bins[name]["pull"] = np.where(each.blinded, np.nan, grouped(each).pulls).tolist()
        bins[name] |= {f"component:{k}": events.tolist() for k, events in own_curves(each).items()}
    return {"bins": _records(bins), "bin_scores": _records(scores)}


def _records(tables: Mapping[str, Columns]) -> list[Record]:
    """One table after another, with a first column for the category if there are several."""
    return [
        ({"category": name} if len(tables) > 1 else {}) | dict(zip(columns, row, strict=True))
        for name, columns in tables.items()
        for row in zip(*columns.values(), strict=True)
    ]


def _bin_columns(bins: BinnedModel) -> Columns:
    spectrum = bins.spectrum
    variances = spectrum.counts if spectrum.variances is None else spectrum.variances
    regions = {"blinded": bins.blinded, "masked": bins.masked, "sideband": bins.sidebands}
    columns = {
        "low": spectrum.edges[:-1],
        "high": spectrum.edges[1:],
        "region": np.select(list(regions.values()), list(regions), "window"),
        "data": np.where(bins.blinded, np.nan, spectrum.counts),
        "data_variance": np.where(bins.blinded, np.nan, variances),
        "background": bins.background.events,
        "background_error": bins.background.error,
        "signal": bins.signal,
        "other_peaks": bins.other_peaks,
        "total": bins.total,
        "band_low": bins.band[0],
        "band_high": bins.band[1],
    }
    return {name: values.tolist() for name, values in columns.items()}


def _score_columns(scores: BinScores) -> Columns:
    modes = ("background_mode", "total_mode", "mode_difference")
    return {"bin_z": scores.z.tolist()} | {name: getattr(scores, name).tolist() for name in modes}


def _point(point: ScanPoint) -> Record:
    return {name: getattr(point, name) for name in _POINT} | _inference(point)


def _expected(point: ExpectedPoint) -> Record:
    record: Record = {"mass": point.mass, "width": point.width, "error": point.error}
    record |= _present(point, "z", "expected_signal")
    limits = _limit("limit", point.limit) | _limit_settings(point.limit)
    limits |= _limit("cross_section_limit", point.cross_section_limit)
    limits |= _limit("signal_strength_limit", point.signal_strength_limit)
    return record | {name: value for name, value in limits.items() if "_observed" not in name}


def _peak(peak: ScanPeak) -> Record:
    names = (*_POINT, "global_p", "global_p_error", "global_z", "global_method", "subtracted")
    record = {name: getattr(peak, name) for name in names}
    record["global_z"] = peak.global_z if peak.global_z > 0 else None
    record |= _robustness(peak) | {"own_shape": peak.own_shape}
    record |= _estimates(cross_section=peak.cross_section) | _budget(peak.error_budget)
    record |= _estimates(signal_strength=peak.signal_strength)
    return record | _present(peak, "expected_z", "compatibility_p")


def _robustness(peak: FitResult | ScanPeak) -> Record:
    return {"robust_z": peak.robust_z, "ambiguous": peak.ambiguous, "alternative": peak.alternative}


def _fit(fit: FitResult) -> Record:
    record = _estimates(mass=fit.mass, width=fit.width, n_signal=fit.n_signal)
    record |= {"local_z": fit.local_z, "local_p": fit.local_p, "valid": fit.valid}
    record |= _robustness(fit) | _inference(fit) | _budget(fit.error_budget)
    record |= _present(fit, "seed", "expected_signal", "expected_z", "compatibility_p")
    return record | {f"mass_{name}": error for name, error in _budget(fit.mass_budget).items()}


def _inference(signal: FitResult | ScanPoint) -> Record:
    record = _limit("limit", signal.limit) | _limit_settings(signal.limit)
    if signal.local_p_error is not None:
        record["local_p_error"] = signal.local_p_error
    record |= _estimates(cross_section=signal.cross_section)
    record |= _limit("cross_section_limit", signal.cross_section_limit)
    record |= _estimates(signal_strength=signal.signal_strength)
    return record | _limit("signal_strength_limit", signal.signal_strength_limit)


def _limit_settings(limit: Limit | None) -> Record:
    if limit is None:
        return {}
    return {"limit_confidence_level": limit.confidence_level, "limit_method": limit.method}


def _limit(name: str, limit: Limit | None) -> Record:
    if limit is None:
        return {}
    record = {"observed": limit.observed} | dict(zip(_BANDS, limit.expected_band, strict=True))
    if limit.expected_errors:
        errors = limit.observed_error, *limit.expected_errors
        record |= {f"{key}_error": error for key, error in zip(record, errors, strict=True)}
    return {f"{name}_{key}": value for key, value in record.items()}


def _estimates(**estimates: Estimate | None) -> Record:
    return {
        key: value
        for name, each in estimates.items()
        if each is not None
        for key, value in ((name, each.value), (f"{name}_error", each.error))
    }


def _budget(budget: ErrorBudget | None) -> Record:
    return {f"error_{name}": error for name, error in asdict(budget).items()} if budget else {}


def _as_csv(records: Sequence[Record]) -> str:
    stream, names = io.StringIO(), list(dict.fromkeys(key for each in records for key in each))
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(record.get(name)) for name in names] for record in records)
    return stream.getvalue()


def _cell(value: Any) -> str:
    """Numbers read back exactly, whole ones without ".0", and no value is an empty cell.

    A leading apostrophe keeps a spreadsheet from running text as a formula.
    """
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    text = str(value).lower().removesuffix(".0")
    return "" if text in ("nan", "none") else text
