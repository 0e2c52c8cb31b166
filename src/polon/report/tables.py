"""A result's numbers as CSV: bin by bin, and for a scan mass by mass."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from polon.hunt.results import BinnedModel, BinScores, FitResult, ScanResult
from polon.report.text import printable

Columns = dict[str, list[Any]]

_BANDS = ("expected_minus2", "expected_minus1", "expected", "expected_plus1", "expected_plus2")
_POINT = ("mass", "width", "local_z", "local_p", "n_signal", "n_signal_error", "few_events")


def csv_files(result: Any) -> dict[str, str]:
    """The text of each CSV file of a report, by file name."""
    if not isinstance(result, FitResult):
        files = {"bins.csv": _as_csv({"": _bin_columns(result.bins)})}
        if isinstance(result, ScanResult):
            files["scan.csv"] = _as_csv({"": _scan_columns(result)})
        return files
    bins, scores = {}, {}
    for name, part in result.categories.items():
        bins[name] = _bin_columns(part.bins) | {
            "sideband_background": part.sideband_background.events.tolist(),
            "sideband_background_error": part.sideband_background.error.tolist(),
        }
        scores[name] = {"x": part.bin_scores.x.tolist()} | _score_columns(part.bin_scores)
        if result.convention != "paper":
            bins[name] |= _score_columns(part.bin_scores)
    files = {"bins.csv": _as_csv(bins)}
    if result.convention == "paper":  # its scores are not at the bins
        files["bin_scores.csv"] = _as_csv(scores)
    return files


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


def _scan_columns(scan: ScanResult) -> Columns:
    columns = {name: [getattr(point, name) for point in scan.points] for name in _POINT}
    limits = [point.limit for point in scan.points]
    if any(limits):
        columns["limit_observed"] = [limit and limit.observed for limit in limits]
        for i, name in enumerate(_BANDS):
            columns[f"limit_{name}"] = [limit and limit.expected_band[i] for limit in limits]
    return columns


def _as_csv(tables: Mapping[str, Columns]) -> str:
    """One table after another, with a first column for the category if there are several."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    several = len(tables) > 1
    writer.writerow(["category"] * several + list(next(iter(tables.values()))))
    for name, columns in tables.items():
        first = [_as_text(name)] * several
        cells = zip(*map(_cells, columns.values()), strict=True)
        writer.writerows([*first, *row] for row in cells)
    return stream.getvalue()


def _cells(values: Iterable[Any]) -> list[str]:
    """Numbers that read back exactly, whole ones without ".0"; an empty cell for no value."""
    texts = (str(value).lower().removesuffix(".0") for value in values)
    return ["" if text in ("nan", "none") else text for text in texts]


def _as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the name as a formula."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
