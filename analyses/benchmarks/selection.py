"""Time polon's selection beside an awkward loop, ROOT's RDataFrame and decompression alone.

    python selection.py --folder DIR [--root-python PYTHON_WITH_ROOT]

The simulated files are written by ROOT, in each release's true layout, and kept in DIR (0.9 GB).
The test of memory needs 4 GB more for a moment.
The contenders take turns, and the best of the repeats counts.
"""

import argparse
import json
import platform
import subprocess
import sys
import time
import zlib
from functools import partial
from pathlib import Path

import awkward as ak
import deflate
import numpy as np
import uproot
from isal import isal_zlib

from polon import select, simulate

HERE = Path(__file__).parent
TREES = {"atlas-2025": "analysis", "atlas-2020": "mini"}
SHARED = ["photon_pt", "photon_eta", "photon_phi", "photon_isTightID"]
BRANCHES = {
    "atlas-2025": [*SHARED, "photon_ptcone20"],
    "atlas-2020": [*SHARED, "photon_ptcone30", "photon_etcone20", "trigP"],
}
FLOOR, POLON = "inflating alone, libdeflate", "polon, 1 core"
# The kernel's own high-water mark: getrusage would count the parent's memory too.
PEAK_MEMORY = """
import re, sys
from polon import select
assert select(sys.argv[1], workers=int(sys.argv[2])).cutflow[0].events == int(sys.argv[3])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
JOIN_TEN_TIMES = """
import sys, ROOT
chain = ROOT.TChain("analysis")
for _ in range(10):
    chain.Add(sys.argv[1])
chain.Merge(sys.argv[2], "fast")
"""


def true_layout_file(folder, release, events, root_python):
    path = folder / f"simulated-{release}-{events}.root"
    if not path.exists():
        print(f"writing {path}", file=sys.stderr)
        source = simulate(folder / "source.root", events=events, release=release)
        written = folder / "written.root"
        command = [root_python, "-W", "ignore", HERE / "root_writer.py", source, written]
        subprocess.run(command, check=True)
        written.rename(path)
        source.unlink()
    return path


def pair_mass(pt, eta, phi):
    opening = np.cosh(eta[:, 0] - eta[:, 1]) - np.cos(phi[:, 0] - phi[:, 1])
    return np.sqrt(2 * pt[:, 0] * pt[:, 1] * opening)


def awkward_2025(data):
    """Like ATLAS's tutorial it takes the first two stored photons, which saves it a sort."""
    data = data[ak.num(data.photon_pt) >= 2]
    data = data[data.photon_isTightID[:, 0] & data.photon_isTightID[:, 1]]
    first, second = data.photon_pt[:, 0], data.photon_pt[:, 1]
    data = data[(np.maximum(first, second) >= 50) & (np.minimum(first, second) >= 30)]
    isolation = data.photon_ptcone20 / data.photon_pt
    data = data[(isolation[:, 0] <= 0.055) & (isolation[:, 1] <= 0.055)]
    outside = (abs(data.photon_eta) <= 1.37) | (abs(data.photon_eta) >= 1.52)
    data = data[outside[:, 0] & outside[:, 1]]
    pt = data.photon_pt
    mass = pair_mass(pt, data.photon_eta, data.photon_phi)
    mass = mass[(mass > 0) & (pt[:, 0] >= 0.35 * mass) & (pt[:, 1] >= 0.35 * mass)]
    return np.histogram(ak.to_numpy(mass), 60, (100, 160))[0]


def awkward_2020(data):
    data = data[data.trigP]
    eta = abs(data.photon_eta)
    good = data.photon_isTightID & (data.photon_pt > 25_000) & (eta < 2.37)
    good = good & ((eta < 1.37) | (eta > 1.52))
    has_two = ak.sum(good, axis=1) == 2
    data, good = data[has_two], good[has_two]
    pt = data.photon_pt[good]
    track, calorimeter = data.photon_ptcone30[good] / pt, data.photon_etcone20[good] / pt
    mass = pair_mass(pt, data.photon_eta[good], data.photon_phi[good])
    keep = ak.all((track < 0.065) & (calorimeter < 0.065), axis=1)
    keep = keep & (ak.max(pt, axis=1) > 0.35 * mass) & (ak.min(pt, axis=1) > 0.25 * mass)
    return np.histogram(ak.to_numpy(mass[keep]) / 1000, 55, (105, 160))[0]


def awkward_loop(path, release):
    cuts = awkward_2025 if release == "atlas-2025" else awkward_2020
    return sum(map(cuts, uproot.iterate({path: TREES[release]}, BRANCHES[release])))


def compressed_blocks(path, release):
    """Each zlib block of the branches that the selection needs, with its inflated size."""
    content, blocks = memoryview(path.read_bytes()), []
    with uproot.open(path) as file:
        for name in BRANCHES[release]:
            branch = file[TREES[release]][name]
            for number in range(branch.num_baskets):
                key = branch.basket_key(number)
                start, stop = key.fSeekKey + key.fKeylen, key.fSeekKey + key.fNbytes
                while key.is_compressed and start < stop:
                    stored = int.from_bytes(content[start + 3 : start + 6], "little")
                    inflated = int.from_bytes(content[start + 6 : start + 9], "little")
                    blocks.append((content[start + 9 : start + 9 + stored], inflated))
                    start += 9 + stored
    return blocks


def inflate_all(blocks, decompress):
    for block, size in blocks:
        decompress(block, size)


def sized(library):
    return lambda block, size: library.decompress(block, bufsize=size)


def timed(function, *arguments):
    wall, cpu = time.perf_counter(), time.process_time()
    counts = function(*arguments)
    return time.perf_counter() - wall, time.process_time() - cpu, counts


def compare(path, release, rdataframe, repeats):
    def run_polon(workers):
        return select(path, workers=workers).histogram.values()

    def run_rdataframe(threads):
        print(json.dumps([str(path), release, threads]), file=rdataframe.stdin, flush=True)
        return json.loads(rdataframe.stdout.readline())

    blocks = compressed_blocks(path, release)
    contenders = {
        FLOOR: partial(timed, inflate_all, blocks, deflate.zlib_decompress),
        "inflating alone, isal": partial(timed, inflate_all, blocks, sized(isal_zlib)),
        "inflating alone, zlib": partial(timed, inflate_all, blocks, sized(zlib)),
        POLON: partial(timed, run_polon, 1),
        "polon, 2 cores": partial(timed, run_polon, 2),
        "RDataFrame, 1 core": partial(run_rdataframe, 1),
        "RDataFrame, 2 cores": partial(run_rdataframe, 2),
        "awkward loop, 1 core": partial(timed, awkward_loop, path, release),
    }
    expected = run_polon(1)
    run_rdataframe(1)  # loads ROOT's libraries, as the line above loads polon's
    best = dict.fromkeys(contenders, (np.inf, np.inf))
    for _ in range(repeats):
        for name, run in contenders.items():
            wall, cpu, counts = run()
            best[name] = min(best[name][0], wall), min(best[name][1], cpu)
            # The awkward loop has float32 masses and does not sort; the others agree exactly.
            allowed = 0.01 * expected.sum() if name.startswith("awkward") else 0
            if counts is not None and abs(counts - expected).sum() > allowed:
                sys.exit(f"{name} and polon give different histograms")

    print(f"\n{release}: {path.name}, {path.stat().st_size / 1e6:.0f} MB")
    print(f"{'':30}{'seconds':>9}{'CPU s':>9}{'/ polon':>9}{'CPU / polon':>13}{'CPU / floor':>13}")
    for name, (wall, cpu) in best.items():
        own_wall, own_cpu = best["polon, 2 cores" if "2 cores" in name else POLON]
        ratios = f"{wall / own_wall:9.2f}{cpu / own_cpu:13.2f}{cpu / best[FLOOR][1]:13.2f}"
        print(f"{name:30}{wall:9.2f}{cpu:9.2f}{ratios}")
    wall, cpu = best["RDataFrame, 2 cores"]
    if cpu < 1.6 * wall:
        print("Two cores were not free: trust only the CPU times.")


def peak_megabytes(path, workers, events):
    command = [sys.executable, "-c", PEAK_MEMORY, path, str(workers), str(events)]
    return int(subprocess.run(command, check=True, capture_output=True).stdout) * 1024 / 1e6


def report_memory(path, events, root_python):
    tenfold = path.with_name("tenfold.root")
    try:
        subprocess.run(
            [root_python, "-W", "ignore", "-c", JOIN_TEN_TIMES, path, tenfold], check=True
        )
        for file, size in ((path, events), (tenfold, 10 * events)):
            one, two = (peak_megabytes(file, workers, size) for workers in (1, 2))
            print(f"{size:>12,} events: {one:.0f} MB with 1 worker, {two:.0f} MB with 2")
    finally:
        tenfold.unlink(missing_ok=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--folder", type=Path, required=True, help="where the files are kept")
    parser.add_argument("--root-python", default=sys.executable, help="a Python that has ROOT")
    parser.add_argument("--events", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    folder = options.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    file_of = partial(true_layout_file, folder, root_python=options.root_python)

    print(f"{platform.platform()}, Python {platform.python_version()}, uproot {uproot.__version__}")
    peer = [options.root_python, "-W", "ignore", HERE / "selection_rdataframe.py", folder]
    with subprocess.Popen(peer, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as root:
        for release in TREES:
            compare(file_of(release, options.events), release, root, options.repeats)

    if sys.platform == "linux":
        print("\npeak memory of the whole process, atlas-2025")
        report_memory(file_of("atlas-2025", options.events), options.events, options.root_python)


if __name__ == "__main__":
    main()
