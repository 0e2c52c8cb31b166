"""The pieces of work that statistics_speed.py times, each in a process of its own.

    python statistics_work.py DATA_FOLDER NAME [ARGUMENT...]

Each function prepares its input and returns the work, which returns a few words on its result.
The work that an earlier polon runs too uses only what that had.
"""

import contextlib
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.special import ndtr
from timed_process import serve

import polon

WINDOW = (120, 130)
HIGH_MASS = "hepdata/diphoton_invMassSpectrum_1GeVBinning.yaml"
GERMANIUM = "spectra/germanium_kelp.csv"


def diphotons(bins=60):
    """The embedded spectrum in any binning, with its events spread at random in their 0.1 GeV."""
    counts, edges = polon.datasets.atlas_diphoton(bins=600).to_numpy()
    masses = np.repeat(edges[:-1], counts.astype(int))
    masses += np.random.default_rng(1).uniform(0, 0.1, len(masses))
    return np.histogram(masses, bins, (100, 160))


def high_mass_diphotons(folder):
    import yaml

    table = yaml.safe_load((folder / HIGH_MASS).read_text())
    bins = table["independent_variables"][0]["values"]
    counts = [each["value"] for each in table["dependent_variables"][0]["values"]]
    return np.array(counts, float), np.array([bins[0]["low"], *(b["high"] for b in bins)], float)


def validity(result):
    return "" if result.valid else ", not valid"


def fitted(data):
    result = polon.fit(data, window=WINDOW)
    return f"{result.n_signal.value:.0f} ± {result.n_signal.error:.0f} events{validity(result)}"


def scanned(data, **options):
    result = polon.scan(data, seed=1, **options)
    clear = sum(peak.global_z > 3 for peak in result.peaks)
    return f"{len(result.points):,} masses, {clear} above 3σ{validity(result)}"


def bump_hunted(data, background, **widths):
    import pyBumpHunter

    hunter = pyBumpHunter.BumpHunter1D(npe=10_000, nworker=1, seed=1, bins=data[1], **widths)
    with contextlib.redirect_stdout(io.StringIO()):
        hunter.bump_scan(data[0], background, is_hist=True)
    return ""


def higgs_fit(folder):
    data = diphotons()
    return lambda: fitted(data)


def higgs_iminuit(folder, minos="signal"):
    """Legendre's polynomials and a start from least squares make this as quick as it gets."""
    from iminuit import Minuit
    from iminuit.cost import ExtendedBinnedNLL

    counts, edges = diphotons()
    legendre = np.polynomial.legendre
    integrals = 30 * legendre.legval((edges - 130) / 30, legendre.legint(np.eye(5))).T

    def below(x, n, mass, width, a, b, c, d, e):
        return n * ndtr((x - mass) / width) + integrals @ (a, b, c, d, e)

    def work():
        start = np.linalg.lstsq(np.diff(integrals, axis=0), counts)[0]
        minuit = Minuit(ExtendedBinnedNLL(counts, edges, below), 500, 125, 2, *start)
        minuit.limits["mass", "width"] = WINDOW, (0.2, 5)
        minuit.migrad().hesse().minos(*(("n", "mass", "width") if minos == "signal" else ()))
        return f"{minuit.values['n']:.0f} ± {minuit.errors['n']:.0f} events{validity(minuit)}"

    return work


def roofit_input():
    """The spectrum and the same start, as Chebyshev's coefficients, for statistics_roofit.py."""
    counts, edges = diphotons()
    start = np.polynomial.chebyshev.chebfit((edges[1:] + edges[:-1] - 260) / 60, counts, 4)
    return json.dumps([counts.tolist(), (start[1:] / start[0]).tolist()])


def command(folder, *words):
    def work():
        subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, check=True)

    return work


def sidebands(bins):
    counts, edges = diphotons(int(bins))
    centres = (edges[1:] + edges[:-1]) / 2
    outside = (centres < WINDOW[0]) | (centres > WINDOW[1])
    return centres[outside, None], counts[outside].astype(float)


def sidebands_polon(folder, bins):
    x, y = sidebands(bins)
    return lambda: f"log evidence {polon.PoLoN(polon.RBF()).fit(x, y).log_evidence:.2f}"


def sidebands_gpboost(folder, bins):
    import gpboost

    x, y = sidebands(bins)
    settings = {"cov_function": "gaussian", "likelihood": "poisson", "num_parallel_threads": 1}

    def work():
        model = gpboost.GPModel(gp_coords=x, **settings).fit(y=y)
        return f"log evidence {-model.get_current_neg_log_likelihood():.2f}"

    return work


def sidebands_stage_one(folder, bins):
    data = diphotons(int(bins))

    def work():
        result = polon.fit_background(data, window=WINDOW, kernel="rbf")
        return f"{result.n_background.value:,.0f} events in the window{validity(result)}"

    return work


def short_scan(folder):
    data = diphotons()
    return lambda: scanned(data, width=1.7, toys=10_000)


def short_bump_hunter(folder):
    data = diphotons()
    background = polon.fit(data, window=WINDOW).bins.background.events
    return lambda: bump_hunted(data, background, width_min=2, width_max=6)


def long_scan(folder, limits=""):
    """With the signal shape of the ATLAS search, doi:10.17182/hepdata.100161.v2."""
    data = high_mass_diphotons(folder)
    shape = polon.CrystalBall(alpha_low=1.33, n_low=19.7, alpha_high=1.72, n_high=16.9)
    options = {"width": lambda mass: 1.179 + 0.00569 * mass, "shape": shape, "toys": 10_000}
    return lambda: scanned(data, limits=bool(limits), **options)


def long_bump_hunter(folder):
    data = high_mass_diphotons(folder)
    background = polon.fit_background(data).bins.background.events
    return lambda: bump_hunted(data, background, width_min=4, width_max=24, width_step=4)


def hundred_bins(folder, kind):
    """Five simulated spectra of 10⁵ events: an ARGUS shape with its end point, or a smooth one."""
    edges = np.linspace(5.2, 5.3, 101)
    mass = np.linspace(5.2, 5.3, 20_001)[1::2]
    rest = np.maximum(1 - (mass / 5.2893) ** 2, 0)
    density = mass * np.sqrt(rest) * np.exp(-20 * rest) if kind == "end" else np.exp(-mass / 0.06)
    expected = 1e5 * density.reshape(100, -1).sum(axis=1) / density.sum()
    spectra = np.random.default_rng(1).poisson(expected, (5, 100))

    def work():
        results = [polon.scan((counts, edges), width=0.0026, seed=1) for counts in spectra]
        return f"{sum(each.valid for each in results)} of 5 valid"

    return work


def germanium(folder):
    low, high, counts = np.loadtxt(folder / GERMANIUM, delimiter=",", skiprows=1).T
    data = counts, np.append(low, high[-1])
    return lambda: scanned(data, width=lambda energy: np.sqrt(0.17 + 3.6e-4 * energy), toys=1000)


def finer_bins(folder, verb, bins):
    """A simulated spectrum like the real diphotons, in any number of bins."""
    edges = np.linspace(100, 160, int(bins) + 1)
    below = -7600 * 38 * np.exp(-(edges - 100) / 38) + 1500 * ndtr((edges - 125) / 1.5)
    data = np.random.default_rng(1).poisson(np.diff(below)), edges
    return lambda: fitted(data) if verb == "fit" else scanned(data, width=1.5, toys=1000)


def more_lines(folder, bins, lines):
    """Simulated lines of 10 to 100σ, three bins wide, on 3,000 to 400 events in a bin."""
    generator, bins, lines = np.random.default_rng(1), int(bins), int(lines)
    edges = np.arange(bins + 1.0)
    expected = 3000 * np.exp(-2 * edges[1:] / bins)
    for place in (np.arange(lines) + generator.uniform(0.2, 0.8, lines)) * bins / lines:
        events = 10 ** generator.uniform(1, 2) * np.sqrt(10 * expected[int(place)])
        expected += events * np.diff(ndtr((edges - place) / 3))
    data = generator.poisson(expected), edges
    return lambda: scanned(data, width=3, toys=1000)


if __name__ == "__main__":
    folder, name, *arguments = sys.argv[1:]
    # polon imports its parts when they are first used, which is not the work to be timed.
    higgs_fit(None)()
    scanned(diphotons(), width=1.7, toys=10)
    serve(globals()[name](Path(folder), *arguments))
