"""Simulated ntuples for tests, written by uproot."""

import json
import zlib
from itertools import pairwise
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

# Small simulated files of each release's true layout, written by ROOT.
FIXTURES = Path(__file__).parents[1] / "events" / "fixtures"
TREES = {"atlas-2025": "analysis", "atlas-2020": "mini"}
_TYPES = {"isTightID": np.bool_, "convType": np.int32}


def fixture_path(release, weighted=False):
    return FIXTURES / f"simulated_{release[-4:]}{'_weighted' if weighted else ''}.root"


def write_ntuple(path, branches, release="atlas-2025", baskets=1, **options):
    """Write a TTree. A branch ``photon`` of records becomes ``photon_n`` and ``photon_<field>``."""
    branches = {name: ak.Array(values) for name, values in branches.items()}
    size = len(next(iter(branches.values())))
    with uproot.recreate(path, **options) as file:
        types = {name: values.type.content for name, values in branches.items()}
        tree = file.mktree(TREES[release], types, counter_name=lambda name: f"{name}_n")
        ends = np.unique(np.linspace(0, size, baskets + 1).astype(int))
        for start, stop in pairwise(ends):
            tree.extend({name: values[start:stop] for name, values in branches.items()})
    return path


def write_manifest(path, files, url=None, checksums=True, **keys):
    """A manifest of local ``files``, or of the same files as served at ``url``."""
    entries = [{"url": f"{url}/{file.name}"} if url else {"path": str(file)} for file in files]
    for entry, file in zip(entries, files, strict=True):
        if checksums:
            entry |= {
                "size": file.stat().st_size,
                "adler32": f"{zlib.adler32(file.read_bytes()):x}",
            }
    path.write_text(json.dumps({"files": entries, **keys}))
    return path


def photon_lists(counts, **fields):
    """Lists of photons from flat arrays, in the types of the real files."""
    typed = {k: np.asarray(v, _TYPES.get(k, np.float32)) for k, v in fields.items()}
    return ak.unflatten(ak.zip(typed), np.asarray(counts, np.int64))


def hard_events(release, size, seed, weighted=False):
    """Events with 0 to 6 photons in any order, with equal pTs and values on the thresholds."""
    rng = np.random.default_rng(seed)
    counts = rng.choice(7, size, p=[0.05, 0.07, 0.58, 0.18, 0.07, 0.03, 0.02])
    total = counts.sum()

    def sometimes(values, special):
        return np.where(rng.random(total) < 0.1, rng.choice(special, total), values)

    pt = sometimes(rng.uniform(15, 110, total), [25.0, 30.0, 50.0, 100.0])
    eta = sometimes(rng.normal(0, 0.9, total), [1.37, -1.37, 1.52, -1.52, 2.37, 0.75, -0.75])
    phi = rng.uniform(-np.pi, np.pi, total)
    # Some photons are collinear with the one before, which makes a mass of zero.
    collinear = np.flatnonzero(rng.random(total) < 0.04)
    eta[collinear], phi[collinear] = eta[collinear - 1], phi[collinear - 1]
    fields = {"eta": eta, "phi": phi, "isTightID": rng.random(total) < 0.85}
    if release == "atlas-2025":
        cone = pt * sometimes(rng.exponential(0.02, total), [0.055])
        fields |= {"pt": pt, "e": pt * np.cosh(eta), "ptcone20": cone}
    else:
        pt = pt * 1000
        fields |= {
            "pt": pt,
            "E": pt * np.cosh(eta),
            "ptcone30": pt * sometimes(rng.exponential(0.015, total), [0.065, 0.0]),
            "etcone20": pt * sometimes(rng.normal(0, 0.03, total), [0.065, 0.0]),
            "convType": rng.choice(3, total, p=[0.8, 0.1, 0.1]),
        }
    branches = {
        "photon": photon_lists(counts, **fields),
        "trigP": rng.random(size) < 0.9,
        "jet_n": rng.poisson(1.5, size).astype(np.int32),
    }
    return branches | _weight_branches(release, size, rng, weighted)


def hard_jets(size, seed):
    """0 to 5 massive jets an event, in any order, with equal pTs and pTs on the threshold."""
    rng = np.random.default_rng([seed, 1])
    counts = rng.choice(6, size, p=[0.1, 0.1, 0.4, 0.2, 0.1, 0.1])
    total = counts.sum()
    pt = np.where(rng.random(total) < 0.2, 25, 20 + rng.exponential(50, total))
    eta = rng.choice([-1, 1], total) * rng.uniform(0.8, 2.5, total)
    energy = pt * np.hypot(np.cosh(eta), rng.uniform(0, 1, total))
    return photon_lists(counts, pt=pt, eta=eta, phi=rng.uniform(-np.pi, np.pi, total), e=energy)


def _weight_branches(release, size, rng, weighted):
    """Data has the branches too. The placeholders are those of the real 2020 data."""

    def factor(mean, spread):
        return (weighted * rng.normal(mean, spread, size)).astype(np.float32)

    def constant(value, placeholder, dtype):
        return np.full(size, value if weighted else placeholder, dtype)

    branches = {
        "runNumber": constant(284500, 302737, np.int32),
        "channelNumber": constant(343981, 302737, np.int32),
        "mcWeight": factor(20, 15),
    }
    if release == "atlas-2025":
        return branches | {
            "ScaleFactor_PHOTON": factor(1, 0.05),
            "ScaleFactor_PILEUP": factor(1, 0.2),
            "xsec": constant(0.11, 1, np.float64),
            "kfac": constant(1.2, 1, np.float64),
            "filteff": constant(0.9, 1, np.float64),
            "sum_of_weights": constant(50_000, 1, np.float64),
        }
    return branches | {
        "scaleFactor_PHOTON": factor(1, 0.05),
        "scaleFactor_PhotonTRIGGER": factor(0.95, 0.02),
        "scaleFactor_PILEUP": factor(1, 0.2),
        "XSection": constant(0.102, 1, np.float32),
        "SumWeights": constant(50_000, 1, np.float32),
    }


def ntuple_from_masses(path, masses, seed=0, failing=2000):
    """A 2025 ntuple whose selected pairs have ``masses`` (GeV), among events that fail each cut.

    The failing events have masses near 140 GeV, so a cut that lets them through makes a false
    peak. Returns the number of events that must be left after each row of the cut flow.
    """
    rng = np.random.default_rng(seed)
    masses = np.asarray(masses, np.float32)
    mass = np.concatenate([masses, rng.normal(140, 1, 7 * failing)]).astype(np.float32)
    size = len(mass)
    # Back to back at equal η, m² = 4 pT₁ pT₂. Light pairs open less, to keep pT above 50 GeV.
    pt = np.maximum(mass / 2, np.float32(50))
    opening = 2 * np.arcsin(mass.astype(float) / 2 / pt)
    # Rounding must not carry a mass that is exactly on a bin edge below it.
    pts = np.stack([np.nextafter(pt, np.float32(np.inf)), pt, np.full(size, 12.0)], axis=1)
    eta = np.repeat(rng.uniform(-1.3, 1.3, (size, 1)), 3, axis=1)
    phi = np.stack([-opening / 2, opening / 2, rng.uniform(-3, 3, size)], axis=1)
    cone, tight = 0.05 * rng.random((size, 3)) * pts, np.ones((size, 3), bool)
    counts = rng.choice([2, 3], size, p=[0.8, 0.2])

    lone, loose, soft, busy, crack, collinear, wide = np.arange(len(masses), size).reshape(7, -1)
    counts[lone] = rng.integers(0, 2, failing)
    tight[loose, rng.integers(0, 2, failing)] = False
    pts[soft, 0], pts[soft, 1], cone[soft] = pts[soft, 0] * 2.5, pts[soft, 1] / 2.5, 0
    cone[busy, 1] = 0.06 * pts[busy, 1]
    eta[crack] = 1.45
    phi[collinear] = 0.3
    pts[wide, 0], pts[wide, 1], cone[wide] = pts[wide, 0] * 1.6, pts[wide, 1] / 1.6, 0

    # Shuffle the events, and the photons within each.
    order = rng.permutation(size)
    counts = counts[order]
    stored = np.arange(3) < counts[:, None]
    slots = np.argsort(np.where(stored, rng.random((size, 3)), 2), axis=1)
    fields = {"pt": pts, "eta": eta, "phi": phi, "ptcone20": cone, "isTightID": tight}
    fields["e"] = pts * np.cosh(eta)
    flat = {name: values[order[:, None], slots][stored] for name, values in fields.items()}
    write_ntuple(path, {"photon": photon_lists(counts, **flat)}, baskets=size // 50_000 + 1)
    return [len(masses) + failing * left for left in (7, 5, 4, 3, 2, 1, 0)]
