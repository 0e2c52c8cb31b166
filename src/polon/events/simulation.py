"""``simulate``: toy events, written as an ntuple of an ATLAS release."""

from collections.abc import Iterator
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot
from numpy.typing import NDArray

from polon._checks import switch
from polon._errors import InputError
from polon._output import PathLike, atomic_path
from polon._version import __version__
from polon.events.files.releases import RELEASES, TOY_LUMINOSITY, TOY_MARK, Release
from polon.events.generator import Particles, generate

MAX_EVENTS = 100_000_000
_BATCH = 50_000
# So many events of toy data stand for all data of a release, and this share of them is signal.
_USUAL_EVENTS, _SIGNAL_SHARE = 200_000, 0.0125
_TOY_CHANNEL = 999_999
_JET_MASS_OVER_PT = 0.15
# Squared, this is the 15% of real events that have two tight photons.
_TIGHT_FRACTION = 0.385


def simulate(
    path: PathLike,
    *,
    events: int = _USUAL_EVENTS,
    release: str = "atlas-2025",
    signal: bool = False,
    signal_strength: float | None = None,
    seed: int = 0,
    overwrite: bool = False,
) -> Path:
    """Write a simulated ntuple with the branch names and units of an ATLAS release.

    By default it stands in for data: unweighted events with photons and jets, whose diphoton mass
    has a falling background and a peak at 125 GeV, about 1.7 GeV wide. The peak stands out far more
    than the real one. 200,000 events stand for the luminosity of the whole release. The file is
    marked, so that :func:`select` reports it as simulated.

    Args:
        path: The ROOT file to write.
        events: The number of events, before any selection.
        release: The layout, ``"atlas-2025"`` or ``"atlas-2020"``.
        signal: Write weighted Higgs bosons alone, as the simulation that goes with such data.
        signal_strength: The data's Higgs bosons over those that a ``signal`` file expects. It is
            1 by default, and 0 leaves only the background.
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
    signal = switch(signal, "signal")
    share, target = _signal_share(signal, signal_strength), Path(path)
    if not switch(overwrite, "overwrite") and _holds_other_content(target):
        raise InputError(
            f"{target} exists and is not a file that polon simulated. Choose another name, "
            "or replace it with --overwrite (overwrite=True)."
        )
    with (
        atomic_path(target) as scratch,
        scratch.open("w+b") as stream,
        uproot.recreate(stream) as file,
    ):
        layout = RELEASES[release]
        file[TOY_MARK] = f"Simulated by polon {__version__} with seed {seed}; not real data"
        if not signal:
            file[TOY_LUMINOSITY] = f"{layout.luminosity_fb * events / _USUAL_EVENTS:.12g}"
        batches = _batches(int(seed), int(events), share, layout, weighted=signal)
        types = {name: array.type.content for name, array in next(batches).items()}
        tree = file.mktree(layout.tree, types, counter_name=lambda name: f"{name}_n")
        for batch in batches:
            tree.extend(batch)
    return target


def _holds_other_content(path: Path) -> bool:
    try:
        if not path.is_file() or path.stat().st_size == 0:
            return False
        with path.open("rb") as stream, uproot.open(stream) as file:
            return TOY_MARK not in file
    except Exception:  # whatever uproot cannot read was not written here
        return True


def _signal_share(signal: bool, signal_strength: Any) -> float:
    """The share of all events that are Higgs bosons."""
    if signal and signal_strength is not None:
        raise InputError(
            "A signal file is what a signal strength of 1 means, so it takes no signal_strength= "
            "(--signal-strength). Give that to the simulated data."
        )
    strength, most = 1.0 if signal_strength is None else signal_strength, 1 / _SIGNAL_SHARE
    is_number = isinstance(strength, Real) and not isinstance(strength, bool)
    if not (is_number and 0 <= strength <= most):
        raise InputError(f"signal_strength must be a number from 0 to {most:g}, not {strength!r}.")
    return 1.0 if signal else float(strength) * _SIGNAL_SHARE


def _batches(
    seed: int, events: int, share: float, release: Release, *, weighted: bool
) -> Iterator[dict[str, Any]]:
    """The branches of no events, which give their types, and then those of each batch."""
    sizes = [0, *(min(_BATCH, events - start) for start in range(0, events, _BATCH))]
    # Signal and data of one seed must be independent, as simulation and data are.
    rng = np.random.default_rng([seed, weighted])
    # Every event holds the sum of all weights, so these are drawn once before.
    total = sum(float(each.sum(dtype=float)) for each in _generator_weights(seed, sizes))
    for size, weights in zip(sizes, _generator_weights(seed, sizes), strict=True):
        branches = _batch(rng, size, share, release)
        yield branches | _weight_branches(weights, total, release) if weighted else branches


def _batch(rng: np.random.Generator, size: int, share: float, release: Release) -> dict[str, Any]:
    """The branches of ``size`` events, of which about this ``share`` are Higgs bosons."""
    is_signal = rng.random(size) < share
    pair, jets = generate(rng, is_signal)
    photons = _with_others(rng, pair)
    shape, unit = photons.pt.shape, release.units_per_gev
    tight = rng.random(shape) < _TIGHT_FRACTION
    tight[:, :2] |= is_signal[:, None] & (rng.random((size, 2)) < 0.9)
    track_cone = unit * np.where(rng.random(shape) < 0.3, rng.exponential(2.5, shape), 0)
    if release.name == "atlas-2025":
        quality = {"ptcone20": track_cone}
    else:
        quality = {
            "ptcone30": track_cone,
            "etcone20": unit * rng.normal(0.3, 1.5, shape),
            "convType": rng.choice(np.arange(4, dtype=np.int32), shape, p=[0.7, 0.1, 0.1, 0.1]),
        }
    return {
        "trigP": ak.Array(rng.random(size) < 0.97),
        "photon": _records(photons, 0.0, release, isTightID=tight, **quality),
        "jet": _records(jets, _JET_MASS_OVER_PT, release),
    }


def _with_others(rng: np.random.Generator, pair: Particles) -> Particles:
    """The pair in either order, with a photon lost in a few events and softer ones in others."""
    shape = pair.pt.shape
    counts = rng.choice(5, len(pair.pt), p=[0.005, 0.015, 0.89, 0.08, 0.01])
    return Particles(
        np.hstack([pair.pt, 10 + rng.exponential(8, shape)]),
        np.hstack([pair.eta, rng.uniform(-2.37, 2.37, shape)]),
        np.hstack([pair.phi, rng.uniform(-np.pi, np.pi, shape)]),
        np.arange(4) < counts[:, None],
    )


def _records(particles: Particles, mass_over_pt: float, release: Release, **more: Any) -> Any:
    """A list of records for each event, in the release's names, units and precision."""
    pt, eta, phi = (a[particles.stored] for a in (particles.pt, particles.eta, particles.phi))
    pt = pt * release.units_per_gev
    energy = pt * np.hypot(np.cosh(eta), mass_over_pt)
    fields = {
        "pt": pt,
        "eta": eta,
        "phi": phi,
        "e" if release.name == "atlas-2025" else "E": energy,
    }
    fields |= {name: values[particles.stored] for name, values in more.items()}
    fields = {k: v.astype(np.float32) if v.dtype == np.float64 else v for k, v in fields.items()}
    return ak.unflatten(ak.zip(fields), particles.stored.sum(axis=1))


def _generator_weights(seed: int, sizes: list[int]) -> Iterator[NDArray[np.float32]]:
    """Each batch's weights. They vary, so that only their sum gives the right yield."""
    rng = np.random.default_rng([seed, 2])
    for size in sizes:
        yield rng.gamma(25, 0.04, size).astype(np.float32)


def _weight_branches(weights: Any, sum_of_weights: float, release: Release) -> dict[str, Any]:
    """They weight a signal file to the Higgs bosons in toy data of the same luminosity."""
    cross_section_pb = _SIGNAL_SHARE * _USUAL_EVENTS / release.luminosity_fb / 1000
    constants: dict[str, Any] = dict.fromkeys(release.event_weights + release.cross_section, 1.0)
    constants[release.cross_section[0]] = cross_section_pb
    constants[release.sum_of_weights] = sum_of_weights
    constants["channelNumber"] = np.int32(_TOY_CHANNEL)
    branches = {name: np.full(len(weights), value) for name, value in constants.items()}
    return {name: ak.Array(values) for name, values in (branches | {"mcWeight": weights}).items()}
