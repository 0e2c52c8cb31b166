"""Figures of results. They need nothing but the result, so a loaded one draws without refitting.

Every function takes ``ax``: the axes to draw on, or an empty figure to fill, or None for a new
pyplot figure. Fonts and sizes follow the current matplotlib style. Three more arguments label
the figure above its frame, as in mplhep: ``experiment``, such as "ATLAS Open Data"; ``com``, which
is √s in TeV; and ``lumi``, the luminosity in fb⁻¹. The last two default to what the input records.
"""

from polon.report.plots.canvas import Drawing
from polon.report.plots.checks import injection, pulls, spurious_signal
from polon.report.plots.comparison import comparison
from polon.report.plots.inference import impacts, profile
from polon.report.plots.limits import limits
from polon.report.plots.maps import limit_map, z_map
from polon.report.plots.p_values import p_values
from polon.report.plots.spectrum import fit
from polon.report.plots.surveys import survey
from polon.report.plots.weighted import weighted

__all__ = [
    "Drawing",
    "comparison",
    "fit",
    "impacts",
    "injection",
    "limit_map",
    "limits",
    "p_values",
    "profile",
    "pulls",
    "spurious_signal",
    "survey",
    "weighted",
    "z_map",
]
