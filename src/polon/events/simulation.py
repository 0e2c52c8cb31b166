"""A toy generator of diphoton ntuples, to try the ROOT path offline. It models no detector."""

from numbers import Integral
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot

from polon._checks import switch
from polon._errors import InputError
from polon._output import PathLike, atomic_path
from polon._version import __version__
from polon.events.files.releases import PSEUDO_DATA_MARK, RELEASES, Release

MAX_EVENTS = 100_000_000
_BATCH = 50_000
_PEAK_MASS, _PEAK_WIDTH, _PEAK_FRACTION = 125.0, 1.7, 0.008
# Squared, this is the 15% of real events that have two tight photons.
_TIGHT_FRACTION = 0.385


def simulate(
    path: PathLike,
    *,
    events: int = 200_000,
    release: str = "atlas-2025",
    seed: int = 0,
    overwrite: bool = False,
) -> Path:
    """Write a simulated ntuple with the branch names and units of an ATLAS release.

    The events are unweighted. Their diphoton mass is a falling background plus a Gaussian peak
    of width 1.7 GeV at 125 GeV, far stronger than the real Higgs boson's. The file is marked, so
    that :func:`select` reports it as simulated.

    Args:
        path: The ROOT file to write.
        events: The number of events, before any selection.
        release: The layout, ``"atlas-2025"`` or ``"atlas-2020"``.
        seed: The same seed gives the same events.
        overwrite: Replace an existing file even if polon did not simulate it.

    Returns:
        The path.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     toy = polon.simulate(f"{folder}/toy.root", events=1000, release="atlas-2020")
        ...     polon.select(toy).release
        'atlas-2020'
    """
    if release not in RELEASES:
        raise InputError(f"Unknown release {release!r}; choose from {', '.join(RELEASES)}.")
    if not isinstance(events, Integral) or not 0 <= events <= MAX_EVENTS:
        raise InputError(f"events must be a whole number from 0 to {MAX_EVENTS:,}, not {events!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    target = Path(path)
    if not switch(overwrite, "overwrite") and _holds_other_content(target):
        raise InputError(
            f"{target} exists and is not a file that polon simulated. Choose another name, "
            "or replace it with --overwrite (overwrite=True)."
        )
    layout, rng = RELEASES[release], np.random.default_rng(seed)
    with (
        atomic_path(target) as scratch,
        scratch.open("w+b") as stream,
        uproot.recreate(stream) as file,
    ):
        file[PSEUDO_DATA_MARK] = f"Simulated by polon {__version__} with seed {seed}; not real data"
        types = {name: array.type.content for name, array in _batch(rng, 0, layout).items()}
        tree = file.mktree(layout.tree, types, counter_name=lambda name: f"{name}_n")
        for start in range(0, events, _BATCH):
            tree.extend(_batch(rng, min(_BATCH, events - start), layout))
    return target


def _holds_other_content(path: Path) -> bool:
    try:
        if not path.is_file() or path.stat().st_size == 0:
            return False
        with path.open("rb") as stream, uproot.open(stream) as file:
            return PSEUDO_DATA_MARK not in file
    except Exception:  # whatever uproot cannot read was not written here
        return True


def _batch(rng: np.random.Generator, size: int, release: Release) -> dict[str, Any]:
    """``size`` events: a pair each, some with photons lost or softer ones added, in any order."""
    is_signal = rng.random(size) < _PEAK_FRACTION
    mass = np.where(
        is_signal, rng.normal(_PEAK_MASS, _PEAK_WIDTH, size), 90 + rng.exponential(40, size)
    )
    shape = (size, 4)
    eta, phi = rng.uniform(-2.37, 2.37, shape), rng.uniform(-np.pi, np.pi, shape)
    centre, half_gap = rng.uniform(-1.2, 1.2, size), rng.uniform(-1.0, 1.0, size)
    eta[:, 0], eta[:, 1] = centre + half_gap, centre - half_gap
    opening = np.pi + rng.normal(0, 0.4, size)
    phi[:, 1] = (phi[:, 0] + opening + np.pi) % (2 * np.pi) - np.pi
    mean_pt = mass / np.sqrt(2 * (np.cosh(2 * half_gap) - np.cos(opening)))
    imbalance = np.exp(rng.normal(0, 0.12, size))
    pt = 10 + rng.exponential(8, shape)
    pt[:, 0], pt[:, 1] = mean_pt * imbalance, mean_pt / imbalance
    tight = rng.random(shape) < _TIGHT_FRACTION
    tight[:, :2] |= is_signal[:, None] & (rng.random((size, 2)) < 0.9)
    track_cone = np.where(rng.random(shape) < 0.3, rng.exponential(2.5, shape), 0)

    fields: dict[str, Any] = {"pt": pt, "eta": eta, "phi": phi, "isTightID": tight}
    if release.name == "atlas-2025":
        fields |= {"e": pt * np.cosh(eta), "ptcone20": track_cone}
    else:
        fields |= {
            "E": pt * np.cosh(eta),
            "ptcone30": track_cone,
            "etcone20": rng.normal(0.3, 1.5, shape),
            "convType": rng.choice(np.arange(4, dtype=np.int32), shape, p=[0.7, 0.1, 0.1, 0.1]),
        }
    counts = rng.choice(5, size, p=[0.005, 0.015, 0.89, 0.08, 0.01])
    stored = np.arange(4) < counts[:, None]
    photons = {}
    for name, values in fields.items():
        flat = values[stored]
        if name in release.momentum_fields:
            flat = flat * release.units_per_gev
        photons[name] = flat.astype(np.float32) if flat.dtype == np.float64 else flat
    return {
        "trigP": ak.Array(rng.random(size) < 0.97),
        "photon": ak.unflatten(ak.zip(photons), counts),
    }
