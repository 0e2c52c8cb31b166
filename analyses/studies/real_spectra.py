"""The real spectra of the search study, each with its width and with what is known to be in it.

Files are named relative to the folder of reference data. Masses are those of the peaks as
measured, so they carry each detector's shifts.
"""

import sys
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import yaml
from study_cases import VARIANTS, Case, Outcome, moves

import polon

sys.path.append(str(Path(__file__).parents[1] / "physics"))
import high_mass_diphoton

EVERYWHERE = ((-np.inf, np.inf),)


@dataclass(frozen=True)
class Real:
    """A spectrum and its right answer.

    Attributes:
        source: Its file, or None for the embedded diphotons.
        peaks: The masses at which a peak must be claimed.
        weak: Peaks too weak for that, with the local Z at which each must still be listed, or
            None if it need not be.
        false: The regions in which any other claim is false.
        span: The range that is scanned, if not all.
        short: Whether it is also scanned mirrored, trimmed and split.
    """

    source: str | None
    width: object
    peaks: tuple = ()
    weak: dict = field(default_factory=dict)
    false: tuple = EVERYWHERE
    span: tuple | None = None
    short: bool = True
    settings: dict = field(default_factory=dict)


SPECTRA = {
    "ATLAS diphotons": Real(None, 1.7, (124.7,)),
    "ATLAS diphotons of 2020": Real("atlas/hyy_2020_data_hists.root", 2.0, weak={125.0: 1.0}),
    "ATLAS high-mass diphotons": Real(
        "hepdata/diphoton_invMassSpectrum_1GeVBinning.yaml",
        high_mass_diphoton.width,
        weak={684.0: 2.8},
        short=False,
        settings={"shape": high_mass_diphoton.SHAPE},
    ),
    "ATLAS dijets": Real("spectra/atlas_dijet_37fb.csv", lambda m: 0.04 * m),
    "LHCb J/ψ p": Real("spectra/lhcb_jpsi_p.csv", 6.0, (4312, 4440, 4457), {4380: None}),
    "CMS di-J/ψ": Real("spectra/cms_dijpsi.csv", 0.05, (6.93,), {6.55: 3.5, 7.28: 3.0}),
    "CMS di-J/ψ below 9 GeV": Real(
        "spectra/cms_dijpsi.csv", 0.05, (6.93,), {6.55: 3.5, 7.28: 3.0}, span=(6, 9)
    ),
    "CMS ψ(2S)": Real("spectra/cms_psi2s_2011.csv", 0.03, (3.682,)),
    "CMS ω": Real("spectra/cms_omega.csv", 0.011, (0.781,)),
    "CMS Υ": Real("spectra/cms_upsilon.csv", lambda m: 0.01 * m, (9.45, 10.0), {10.35: 3.5}),
    "CMS Z → ee": Real("spectra/cms_zee.csv", 2.5, (90.5,)),
    "CMS four leptons": Real("spectra/cms_h4l_opendata.csv", 2.5, (91,), {125: 2.8}),
    "CMS four muons": Real("spectra/cms_4mu_2012_events.csv", 2.5, (91,), {125: None}),
    # Below Mn Kα lie its escape peaks and a shoulder.
    "NUCLEUS ⁵⁵Fe": Real(
        "spectra/nucleus_fe55.csv", 120.0, (5895,), {6490: 3.0}, ((5300, np.inf),)
    ),
    # Whole numbers of electron-hole pairs. The counts below the first peak are not judged.
    "SuperCDMS HVeV": Real(
        "spectra/supercdms_hvev.csv", 0.08, (1, 2), {3: None, 4: None}, ((0.85, np.inf),)
    ),
    "GERDA": Real(
        "spectra/gerda_phase1.csv", 2.0, settings={"mask": [(2098.5, 2108.5), (2113.5, 2123.5)]}
    ),
    "Crab pulsar": Real("spectra/crab_pulsar.csv", 0.02, (0.118, 0.512)),
    # The Compton edges of caesium and cobalt. X-rays and backscatter make true peaks below them.
    "Scintillator": Real(
        "spectra/radiacode_co_cs.csv",
        lambda e: 0.95 * np.sqrt(e + 10),
        (662, 1173, 1332),
        false=((380, 600), (730, 1100)),
        short=False,
    ),
    # Potassium's Compton edge, between the lines of ²¹⁴Bi at 1238 and 1281 keV.
    "Germanium": Real(
        "spectra/germanium_kelp.csv",
        lambda e: np.sqrt(0.17 + 3.6e-4 * e),
        (238.63, 351.93, 609.32, 911.20, 1120.29, 1460.82, 1764.49, 2614.51),
        false=((1241, 1270),),
        short=False,
    ),
    # Kα of Cr, Fe and Ni, and their Kβ. Only pile-up lies above the scattered beam at 16 keV.
    "Steel fluorescence": Real(
        "spectra/xrf_steel.csv",
        lambda e: np.sqrt(0.00293 + 0.00039 * abs(e)),
        (5.41, 5.93, 6.40, 7.06, 7.47, 8.26),
        false=((0.3, 1.2), (17, 22)),
        short=False,
    ),
}


def _read(source, folder):
    """The counts, the edges, and the variances or None."""
    if source is None:
        return *polon.datasets.atlas_diphoton().to_numpy(), None
    path = Path(folder) / source
    if path.suffix == ".root":
        import uproot

        with uproot.open(path) as file:
            return *file["hist_mYY_bin1"].to_numpy(), None
    if path.suffix == ".yaml":
        table = yaml.safe_load(path.read_text(encoding="utf-8"))
        bins = table["independent_variables"][0]["values"]
        edges = [each["low"] for each in bins] + [bins[-1]["high"]]
        counts = [each["value"] for each in table["dependent_variables"][0]["values"]]
        return np.array(counts, float), np.array(edges, float), None
    table = np.genfromtxt(path, delimiter=",", names=True)
    if "M" in table.dtype.names:
        return *np.histogram(table["M"], np.arange(70.0, 301.0, 2)), None
    variances = table["error"] ** 2 if "error" in table.dtype.names else None
    return table["count"], np.append(table["low"], table["high"][-1]), variances


def real_case(name, folder, variant=None, seed=0):
    """The ``Case`` of a spectrum, or of its variant "mirrored", "trimmed" or "split"."""
    real = SPECTRA[name]
    counts, edges, variances = _read(real.source, folder)
    first, last = np.searchsorted(edges, real.span) if real.span else (0, len(counts))
    case = Case(
        counts[None, first:last].astype(float),
        edges[first : last + 1],
        {"width": real.width} | real.settings,
        masses=(*real.peaks, *(mass for mass, z in real.weak.items() if z is not None)),
        variances=None if variances is None else variances[None, first:last],
    )
    return case.variant(variant, np.random.default_rng(seed)) if variant else case


def _judged(real, outcome):
    """The known peaks that were missed, and the false claims. A known peak excuses one claim."""
    missed, others = [], list(outcome.claimed)
    for mass in (*real.peaks, *real.weak):
        if claims := outcome.near(others, mass):
            others.remove(max(claims, key=lambda each: each.local_z))
        elif mass in real.peaks:
            missed.append(mass)
        elif (least := real.weak[mass]) is not None:
            listed = any(each.local_z > least for each in outcome.near(outcome.peaks, mass))
            missed += [] if listed else [mass]
    return missed, [p.mass for p in others if any(a < p.mass < b for a, b in real.false)]


def measured(name, folder, stability, seed=0):
    """A tally of one spectrum's faults and seconds, and a line for each scan that failed."""
    real, outcome = SPECTRA[name], Outcome(real_case(name, folder))
    missed, false = _judged(real, outcome)
    faults = [] if outcome.valid else ["not valid"]
    faults += [f"missed {each:.5g}" for each in missed] + [f"false {each:.5g}" for each in false]
    lines = [f"{name}: {', '.join(faults)}; {outcome}"] if faults else []
    tally = Counter(real=1, right=int(not faults), valid=int(outcome.valid))
    tally.update(known=len(outcome.case.masses), unfound=len(missed), wrong=len(false))
    tally.update(doubtful=len(outcome.ambiguous))
    tally.update(seconds=outcome.seconds, raised=int(bool(outcome.error)))
    if not (stability and real.short):
        return tally, lines
    if not outcome.case.masses and outcome.peaks:
        # With no known peak, it is the largest excess that must stay.
        outcome.case = replace(outcome.case, masses=(outcome.peaks[0].mass,))
    for variant in VARIANTS:
        # Weighted events cannot be split once they are binned.
        if variant != "split" or outcome.case.variances is None:
            changed = Outcome(outcome.case.variant(variant, np.random.default_rng(seed)))
            moved = moves(outcome, changed)
            tally.update(variant=1, moved=int(bool(moved)))
            tally.update(seconds=changed.seconds, raised=int(bool(changed.error)))
            lines += [f"{name}, {variant}: {', '.join(moved)}; {changed}"] if moved else []
    return tally, lines
