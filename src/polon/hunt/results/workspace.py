"""A fit as a HistFactory workspace for pyhf."""

from typing import TYPE_CHECKING, Any

import numpy as np

from polon._arrays import Floats
from polon.hunt.model.counts import Counts

if TYPE_CHECKING:
    from polon.hunt.results import CategoryFit, FitResult

# An eigenmode below this fraction of the counting error cannot move a result.
_NEGLIGIBLE_MODE = 0.01
_MU_REACH = 20.0


def as_workspace(result: "FitResult") -> dict[str, Any]:
    """One channel for each category, holding the bins that stage one did not use.

    The sidebands enter through the background's prediction and its eigenmodes, so no bin counts
    twice. A deficit is exported as a positive signal that fits to ``mu`` = −1.
    """
    sign = -1.0 if result.n_signal.value < 0 else 1.0
    channels, observations = [], []
    for name, category in result.categories.items():
        channel, data = _channel(name or "window", category, sign)
        channels.append(channel)
        observations.append({"name": channel["name"], "data": data})
    events = abs(result.n_signal.value) or 1.0
    reach = 1 + _MU_REACH * (result.n_signal.error or events) / events
    # No bin's rate may go negative inside the bounds.
    lowest = min(
        float(np.min(c.sideband_background.events / np.maximum(sign * c.bins.signal, 1e-200)))
        for c in result.categories.values()
    )
    mu = {"name": "mu", "bounds": [[-min(reach, 0.9 * lowest), reach]], "inits": [1.0]}
    return {
        "version": "1.0.0",
        "channels": channels,
        "observations": observations,
        "measurements": [{"name": "polon", "config": {"poi": "mu", "parameters": [mu]}}],
    }


def _channel(name: str, category: "CategoryFit", sign: float) -> tuple[dict[str, Any], list[float]]:
    bins, prediction = category.bins, category.sideband_background
    counts = Counts.of(bins.spectrum)
    kept = ~bins.sidebands & ~bins.masked
    background = (prediction.events / counts.scale)[kept]
    known = (bins.other_peaks / counts.scale + counts.shift)[kept]
    modes = (prediction.modes / counts.scale[:, None])[kept]
    samples = [
        {
            "name": "signal",
            "data": (sign * bins.signal / counts.scale)[kept].tolist(),
            "modifiers": [{"name": "mu", "type": "normfactor", "data": None}],
        },
        {
            "name": "background",
            "data": background.tolist(),
            "modifiers": _eigenmodes(name, background, modes),
        },
    ]
    if known.any():
        samples.append({"name": "known", "data": known.tolist(), "modifiers": []})
    return {"name": name, "samples": samples}, counts.values[kept].tolist()


def _eigenmodes(name: str, background: Floats, modes: Floats) -> list[dict[str, Any]]:
    """Each mode as a log-normal variation, ranked by its size against the counting error."""
    noise = np.sqrt(background)[:, None]
    directions, sizes, _ = np.linalg.svd(modes / noise, full_matrices=False)
    relative = (directions * sizes / noise)[:, sizes > _NEGLIGIBLE_MODE]
    return [
        {
            "name": f"{name}_mode_{number}",
            "type": "histosys",
            "data": {
                "hi_data": (background * np.exp(mode)).tolist(),
                "lo_data": (background * np.exp(-mode)).tolist(),
            },
        }
        for number, mode in enumerate(relative.T, 1)
    ]
