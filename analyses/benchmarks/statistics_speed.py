"""The speed of the statistics, each beside its peer or target, in one run on one thread.

    python analyses/benchmarks/statistics_speed.py [--hepdata DIRECTORY] [--only NAME...]

It needs the `peers` extra. GPBoost takes minutes on 2,000 bins. Without --hepdata, the scan runs
on a simulated spectrum of the same size. Exit status 1 means that a target was missed.
"""

import argparse
import contextlib
import io
import platform
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from peak_memory import peak_megabytes
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

import polon

WINDOW = (120, 130)


def seconds(work, repeats=1000, budget=8.0):
    """The best wall time, of fewer repeats if they are slow."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def shown(duration):
    return f"{duration * 1000:.3g} ms" if duration < 1 else f"{duration:.3g} s"


def higgs_like(bins, signal=900):
    """Simulated counts in 100-160 GeV, as many as the real spectrum has."""
    edges = np.linspace(100, 160, bins + 1)
    expected = -np.diff(7600 * 38 * np.exp(-(edges - 100) / 38))
    expected += signal * np.diff(ndtr((edges - 125) / 1.5))
    return np.random.default_rng(1).poisson(expected), edges


def real_spectrum(bins):
    """The embedded spectrum in any binning, with its events spread at random in their 0.1 GeV."""
    counts, edges = polon.datasets.atlas_diphoton(bins=600).to_numpy()
    masses = np.repeat(edges[:-1], counts.astype(int))
    masses += np.random.default_rng(1).uniform(0, 0.1, len(masses))
    return np.histogram(masses, bins, (100, 160))


def in_own_process(function, *arguments):
    """The function's result, and the process's peak memory in MB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, *arguments).result()


def _with_memory(function, *arguments):
    with threadpool_limits(1):
        result = function(*arguments)
    return result, peak_megabytes()


def sidebands(options):
    for bins, target in ((60, 1.5), (600, 100), (2000, 1000)):
        yield from _sidebands_of(bins, target)


def _sidebands_of(bins, target):
    import gpboost

    counts, edges = real_spectrum(bins)
    centres = (edges[1:] + edges[:-1]) / 2
    outside = (centres < WINDOW[0]) | (centres > WINDOW[1])
    x, y = centres[outside, None], counts[outside].astype(float)
    settings = {"cov_function": "gaussian", "likelihood": "poisson", "num_parallel_threads": 1}
    peer = seconds(lambda: gpboost.GPModel(gp_coords=x, **settings).fit(y=y))
    for name, work in (
        ("`PoLoN.fit`, the same model", lambda: polon.PoLoN(polon.RBF()).fit(x, y)),
        (
            "`fit_background`",
            lambda: polon.fit_background((counts, edges), window=WINDOW, kernel="rbf"),
        ),
    ):
        ours = seconds(work)
        measured = f"{shown(ours)}; GPBoost {shown(peer)}: {peer / ours:,.1f}×"
        yield (
            f"Sidebands, one RBF, {bins:,} bins: {name}",
            measured,
            f"{target:,}×",
            peer / ours >= target,
        )


def fits(options):
    paper = polon.datasets.atlas_diphoton(bins=61, range=(99.5, 160.5))
    ours = seconds(lambda: polon.fit(paper, window=(118.5, 130.5), convention="paper", minos=False))
    yield "Higgs fit, paper convention, with HESSE", shown(ours), "30 ms", ours <= 0.03
    data = polon.datasets.atlas_diphoton()
    one = seconds(lambda: polon.fit(data, window=WINDOW))
    yield "Default Higgs fit, with kernel choice and MINOS", shown(one), "200 ms", one <= 0.2
    with threadpool_limits(16):
        many = seconds(lambda: polon.fit(data, window=WINDOW))
    yield (
        "The same with 16 BLAS threads",
        f"{many / one:.2f}× the time",
        "no slower",
        many < 1.15 * one,
    )


def global_p(options):
    import pyBumpHunter

    data = polon.datasets.atlas_diphoton()
    background = polon.fit(data, window=WINDOW).bins.background.events

    def frozen_toys():
        hunter = pyBumpHunter.BumpHunter1D(
            width_min=2, width_max=6, npe=10_000, nworker=1, seed=1, bins=data.axes[0].edges
        )
        with contextlib.redirect_stdout(io.StringIO()):
            hunter.bump_scan(data.values(), background, is_hist=True)

    peer, ours = seconds(frozen_toys), seconds(lambda: polon.scan(data, width=1.7, toys=10_000))
    measured = f"{shown(ours)}; pyBumpHunter {shown(peer)}: {peer / ours:.1f}×"
    yield "Whole scan with 10,000 toys, 60 bins", measured, "1×", ours <= peer


def _long_scan(directory):
    if directory:
        data = directory / "diphoton_invMassSpectrum_1GeVBinning.yaml"
    else:
        edges = np.arange(150.0, 2402.0)
        data = np.random.default_rng(1).poisson(-np.diff(4e5 * (edges / 150) ** -3.8)), edges
    shape = polon.CrystalBall(alpha_low=1.33, n_low=19.7, alpha_high=1.72, n_high=16.9)
    settings = {"width": lambda mass: 1.179 + 0.00569 * mass, "shape": shape, "limits": True}
    masses = np.geomspace(160, 2350, 400)
    return seconds(lambda: polon.scan(data, masses=masses, toys=10_000, **settings), repeats=1)


def long_scan(options):
    ours, megabytes = in_own_process(_long_scan, options.hepdata)
    kind = "real" if options.hepdata else "simulated"
    name = f"Scan of 2,251 {kind} bins: 400 masses, limits, 10,000 toys"
    yield name, f"{shown(ours)}, {megabytes:.0f} MB", "60 s, 1 GB", ours <= 60 and megabytes <= 1000


def _default_fit(bins):
    data = higgs_like(bins, signal=1500)
    polon.fit(higgs_like(60), window=WINDOW)
    return seconds(lambda: polon.fit(data, window=WINDOW), repeats=3)


def growth(options):
    before = None
    for bins in (1000, 10_000, 100_000):
        now = in_own_process(_default_fit, bins)
        linear = before is None or (np.divide(now, before) <= 13).all()
        yield (
            f"Default fit, {bins:,} bins",
            f"{shown(now[0])}, {now[1]:.0f} MB",
            "about linear",
            linear,
        )
        before = now


def commands(options):
    for arguments, target in ((["--help"], 0.3), (["higgs", "--json"], 2)):
        command = [sys.executable, "-m", "polon", *arguments]
        ours = seconds(lambda c=command: subprocess.run(c, capture_output=True, check=True), 5)
        yield f"`polon {' '.join(arguments)}`", shown(ours), f"{target} s", ours <= target


BENCHMARKS = {
    each.__name__: each for each in (sidebands, fits, global_p, long_scan, growth, commands)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hepdata", type=Path, help="the folder of doi:10.17182/hepdata.100161.v2")
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=list(BENCHMARKS))
    options = parser.parse_args()
    print(f"Python {platform.python_version()} on {platform.machine()}, NumPy {np.__version__}\n")
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")
    missed = False
    for name in options.only:
        with threadpool_limits(1):
            for *cells, met in BENCHMARKS[name](options):
                print("| " + " | ".join([*cells, "yes" if met else "no"]) + " |", flush=True)
                missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
