"""Counts that were kept as the points of a TGraph or of RooFit's RooHist."""

from dataclasses import replace
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.binned import Binned, is_whole
from polon.spectra.headings import names_events
from polon.spectra.labels import split_title
from polon.spectra.request import Request
from polon.spectra.tables.bins import Layout, read_bins, with_stated_roles
from polon.spectra.tables.positions import chain
from polon.spectra.tables.table import Table

GRAPHS = ("TGraph", "TGraphErrors", "TGraphAsymmErrors", "TGraphBentErrors", "RooHist")
_DOUBT = "is a graph whose errors are not Poisson errors, as those of any measurement may be"


def read_graph(graph: Any, request: Request) -> Binned:
    """One bin for each point. Error bars along x give the edges if they touch."""
    x, y = _array(graph, "fX"), _array(graph, "fY")
    if not x.size:
        raise InputError("The graph has no points; choose another object.")
    x_title, y_title = _titles(graph)
    left, right, down, up = (
        _array(graph, f"fE{axis}{side}", f"fE{axis}") for axis in "XY" for side in ("low", "high")
    )
    with np.errstate(all="ignore"):
        lows, highs, errors = x - left, x + right, (np.abs(down) + np.abs(up)) / 2
        scale = _roofit_scale(graph, y, highs - lows)
        y, errors = y * scale, errors * scale
    if chain(lows, highs):
        columns = {"x low": lows, "x high": highs, y_title: y}
        roles = {"low": 0, "high": 1, "count": 2}
    else:
        columns, roles = {"x": x, y_title: y}, {"centre": 0, "count": 1}
    layout = Layout(columns=roles)
    if errors.any():
        layout = replace(layout, errors=errors, error_columns=[len(columns)])
        columns["y error"] = errors
        # HEPData's graphs carry the sum of all errors.
        is_total = graph.member("fName").startswith("Graph1D_y")
        if graph.classname != "RooHist" and (is_total or not names_events(y_title)):
            layout = replace(layout, doubt=_DOUBT)
    if np.any(scale != 1):
        layout = replace(layout, notes=("RooFit's scaling of uneven bins was undone.",))
    table = replace(Table.of_arrays(list(columns), list(columns.values())), row_word="point")
    binned = read_bins(table, with_stated_roles(table, layout, request), request)
    label, unit = split_title(x_title)
    return replace(binned, label=label, unit=unit)


def _array(graph: Any, *names: str) -> Floats:
    """The first of these members that the graph has, or zeros."""
    present = [graph.member(name) for name in names if graph.has_member(name)]
    return np.array(present[0], float) if present else np.zeros(graph.member("fNpoints"))


def _titles(graph: Any) -> tuple[str, str]:
    """The axes' titles, which are kept in a histogram, or in the title "graph;x;y"."""
    title, frame = str(graph.member("fTitle")), graph.member("fHistogram")
    x_title, y_title = [*title.split(";"), "", ""][1:3]
    if frame is not None:
        x_title, y_title = (str(frame.member(f"f{axis}axis").member("fTitle")) for axis in "XY")
    if graph.classname == "RooHist" and title.startswith(("Pull of", "Residual of")):
        y_title = title
    return x_title, y_title if y_title not in ("", "x", "x low", "x high", "y error") else "y"


def _roofit_scale(graph: Any, y: Floats, widths: Floats) -> Floats | float:
    """What turns a RooHist's points back into counts: it draws events per nominal width."""
    if graph.classname != "RooHist" or not graph.member("_nominalBinWidth") > 0:
        return 1.0
    scale = widths / graph.member("_nominalBinWidth")
    if np.allclose(scale, 1) or not np.all(scale > 0):
        return 1.0
    filled = _array(graph, "_originalWeights") if graph.has_member("_originalWeights") else None
    if filled is not None and filled.shape == y.shape:
        return scale if np.allclose(y * scale, filled, rtol=1e-9, atol=0) else 1.0
    return scale if is_whole(y * scale).all() and not is_whole(y).all() else 1.0
