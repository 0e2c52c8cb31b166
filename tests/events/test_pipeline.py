import math
import shutil
import subprocess
import sys

import awkward as ak
import hist
import numpy as np
import pytest
import uproot
from scipy.special import ndtr
from support.event_loop import counts_of, run_loop
from support.ntuples import TREES, fixture_path, hard_events, photon_lists, write_ntuple

import polon
from polon import InputError, select, simulate

FILE = fixture_path("atlas-2025")
releases = pytest.mark.parametrize("release", TREES)


def small_file(path, seed=1, **changes):
    return write_ntuple(path, hard_events("atlas-2025", 200, seed) | changes)


@pytest.mark.parametrize(("release", "low"), [("atlas-2025", 100), ("atlas-2020", 105)])
def test_default_histogram(release, low, cache):
    result = select(fixture_path(release))
    (axis,) = result.histogram.axes
    assert (axis.name, axis.label) == ("mass", r"$m_{\gamma\gamma}$ [GeV]")
    np.testing.assert_allclose(axis.edges, np.arange(low, 161))
    assert result.histogram.storage_type is hist.storage.Int64
    assert result.release == release
    assert not cache.exists()


def test_binning():
    fine = select(FILE).histogram.values()
    assert select(FILE, range=(110, 120)).histogram.values().tolist() == fine[10:20].tolist()
    assert select(FILE, bins=2).histogram.values().tolist() == [sum(fine[:30]), sum(fine[30:])]
    uneven = select(FILE, bins=[100, 101, 160]).histogram
    assert uneven.values().tolist() == [fine[0], sum(fine[1:])]
    assert uneven.axes[0].edges.tolist() == [100, 101, 160]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 0}, "number of bins"),
        ({"bins": 10**9}, "number of bins"),
        ({"bins": 2.5}, "whole number"),
        ({"bins": [3, 2, 1]}, "rising order"),
        ({"bins": [1, 2], "range": (1, 2)}, "not both"),
        ({"range": (160, 100)}, "low and a higher"),
        ({"range": (100, math.inf)}, "low and a higher"),
        ({"range": 100}, "low and a higher"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "only one of"),
        ({"executor": 2}, "concurrent.futures"),
        ({"dataset": "atlas-2025"}, "either ROOT files or a data set"),
        ({"luminosity_fb": -1}, "positive"),
        ({"luminosity_fb": 10}, "only to weighted simulation"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        select(FILE, **options)


@pytest.mark.parametrize(
    ("name", "release", "events", "weighted"),
    [
        ("layout_2025_mc_410081.root", "atlas-2025", 3404, True),
        ("layout_2020_data_D.4lep.root", "atlas-2020", 400, False),
    ],
)
def test_real_ntuples(reference_data, name, release, events, weighted):
    result = select(reference_data / "atlas" / name)
    assert (result.release, result.weighted, result.simulated) == (release, weighted, weighted)
    assert counts_of(result)[:2] == [events, 0]
    assert "histogram is empty" in result.warnings[0]


@releases
def test_simulation_is_weighted_to_the_luminosity(release):
    path = fixture_path(release, weighted=True)
    _, selected = run_loop(path, release)
    if release == "atlas-2025":
        factors = "mcWeight ScaleFactor_PHOTON ScaleFactor_PILEUP xsec kfac filteff"
        total, luminosity = "sum_of_weights", 36_100
    else:
        factors = (
            "mcWeight scaleFactor_PHOTON scaleFactor_PhotonTRIGGER scaleFactor_PILEUP XSection"
        )
        total, luminosity = "SumWeights", 10_064
    weights = np.array(
        [math.prod(float(e[name]) for name in factors.split()) / float(e[total]) for e in selected]
    )
    weights *= luminosity
    assert weights.min() < 0 < weights.max()

    result = select(path, bins=7, range=(105, 161))
    masses = [event["mass"] for event in selected]
    view = result.histogram.view()
    for found, factor in ((view.value, weights), (view.variance, weights**2)):
        np.testing.assert_allclose(found, np.histogram(masses, 7, (105, 161), weights=factor)[0])
    assert result.cutflow[-1].weighted == pytest.approx(weights.sum())
    assert result.cutflow[-1].events == len(selected)
    assert (result.simulated, result.weighted) == (True, True)
    assert select(path, luminosity_fb=1).cutflow[-1].weighted == pytest.approx(
        weights.sum() * 1000 / luminosity
    )


@pytest.mark.parametrize(
    ("constants", "weighted"),
    [
        ({"mcWeight": 1.0}, False),
        ({"mcWeight": 1.0, "channelNumber": 0, "xsec": 2.0}, False),
        ({"mcWeight": 1.0, "channelNumber": 7, "xsec": 0.0}, False),
        ({"mcWeight": 1.0, "channelNumber": 410081, "xsec": 0.008, "sum_of_weights": 3e4}, True),
    ],
)
def test_placeholder_weights_do_not_make_data_simulation(tmp_path, constants, weighted):
    changes = {name: np.full(200, value) for name, value in constants.items()}
    assert select(small_file(tmp_path / "a.root", **changes)).weighted == weighted


_RUNS = np.repeat([276262, 276329], 100)


@pytest.mark.parametrize("channel", [0, 1, 2**32 - 1, 276262, _RUNS], ids=lambda c: str(np.max(c)))
@pytest.mark.parametrize("factor", [0, 1, _RUNS], ids=["zeros", "ones", "runs"])
def test_data_gives_plain_counts_whatever_its_placeholders(tmp_path, channel, factor):
    factors = ["mcWeight", "ScaleFactor_PHOTON", "ScaleFactor_PILEUP", "xsec", "kfac", "filteff"]
    changes = dict.fromkeys(factors, np.ones(200) * factor) | {
        "sum_of_weights": np.full(200, 63195.0),
        "runNumber": _RUNS.astype(np.uint32),
        "channelNumber": np.full(200, channel, np.uint32),
    }
    result = select(small_file(tmp_path / "a.root", **changes))
    assert (result.simulated, result.weighted) == (False, False)
    assert result.histogram == select(small_file(tmp_path / "b.root")).histogram
    assert result.histogram.sum() > 0


def test_simulation_gives_the_signal_strength(tmp_path):
    """Half the luminosity is simulated, so a peak of the simulated size has strength 2."""
    rng, size = np.random.default_rng(1), 20_000
    masses = rng.normal(125, 1.7, size)
    photons = photon_lists(
        np.full(size, 2),
        pt=np.repeat(masses / 2, 2),
        phi=np.tile([0, np.pi], size),
        isTightID=np.ones(2 * size),
        **dict.fromkeys(["eta", "ptcone20"], np.zeros(2 * size)),
    )
    weights = rng.choice([1.0, -1.0], size, p=[0.9, 0.1])
    factors = dict.fromkeys(["ScaleFactor_PHOTON", "ScaleFactor_PILEUP", "kfac", "filteff"], 1)
    factors |= {"xsec": 0.1, "sum_of_weights": weights.sum()}
    branches = {name: np.full(size, float(value)) for name, value in factors.items()}
    path = write_ntuple(tmp_path / "a.root", branches | {"photon": photons, "mcWeight": weights})
    signal = select(path, bins=240, luminosity_fb=10).histogram
    assert signal.storage_type is hist.storage.Weight
    assert signal.sum().value == pytest.approx(1000)

    edges = np.arange(100, 161)
    counts = 3000 * np.exp(-(edges[1:] - 100) / 40) + 2000 * np.diff(ndtr((edges - 125) / 1.7))
    template = polon.Template(signal, mass=125)
    result = polon.fit((counts.round(), edges), window=(120, 130), mass=125, shape=template)
    assert result.signal_strength.value == pytest.approx(2, abs=0.04)


def test_weights_that_are_not_finite(tmp_path):
    events = hard_events("atlas-2025", 20, 1, weighted=True) | {"sum_of_weights": np.zeros(20)}
    with pytest.raises(InputError, match=r"a\.root is simulation, but its weights are not finite"):
        select(write_ntuple(tmp_path / "a.root", events))


def test_files_that_must_not_be_summed(tmp_path):
    link, copy = tmp_path / "link.root", shutil.copy(FILE, tmp_path / "copy.root")
    link.symlink_to(FILE)
    for other, message in [
        (FILE, "is given twice"),
        (link, "are the same file"),
        (copy, "are the same file"),
        (fixture_path("atlas-2020"), "mix two releases"),
        (fixture_path("atlas-2025", weighted=True), "Data and simulation cannot be summed"),
        (simulate(tmp_path / "toy.root", events=10), "Data and simulation cannot be summed"),
    ]:
        with pytest.raises(InputError, match=message):
            select([FILE, other], skip_failed=True)


def test_paths_folders_and_patterns(tmp_path):
    folder = tmp_path / "run [1]: all"
    folder.mkdir()
    paths = [small_file(tmp_path / "new.root", n).rename(folder / f"{n}.root") for n in (1, 2)]
    (folder / "notes.txt").write_text("not an ntuple")
    expected = np.add(*(counts_of(select(path)) for path in paths)).tolist()
    for files in (paths, iter(map(str, paths)), folder, f"{tmp_path}/run*/?.root"):
        result = select(files)
        assert counts_of(result) == expected
        assert [file.location for file in result.inputs] == list(map(str, paths))
    for files, message in [
        (tmp_path, "has no .root files"),
        (f"{tmp_path}/*.dat", "No file matches"),
        (f"{paths[0]}:analysis", "without the name of a tree"),
        ([], "list of files is empty"),
        ([3], "A file is a path"),
        (None, "either ROOT files or a data set"),
        ("ftp://127.0.0.1/a.root", "use a path, https://"),
    ]:
        with pytest.raises(InputError, match=message):
            select(files)


@releases
def test_empty_trees_add_nothing(tmp_path, release):
    events = {name: values[:0] for name, values in hard_events(release, 1, 1).items()}
    empty = write_ntuple(tmp_path / "empty.root", events, release)
    assert set(counts_of(select(empty))) == {0}
    weighted = fixture_path(release, weighted=True)
    assert select([empty, weighted]).histogram == select(weighted).histogram


def write_histogram(path):
    with uproot.recreate(path) as file:
        file["spectrum"] = np.histogram([1.0])


def without_cone(path):
    small_file(path, photon=hard_events("atlas-2025", 200, 1)["photon"][["pt", "isTightID"]])


def with_uneven_lists(path):
    photons = hard_events("atlas-2025", 200, 1)["photon"]
    branches = {f"photon_{field}": photons[field] for field in photons.fields}
    write_ntuple(path, branches | {"photon_eta": photons.eta[:, :1]})


def with_flat_photons(path):
    write_ntuple(path, {"photon_pt": ak.Array([50.0])})


def with_a_bad_basket(path):
    with uproot.open(FILE) as file:
        place = file["analysis/photon_phi"].member("fBasketSeek")[2] + 500
    content = bytearray(FILE.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)


BAD_FILES = [
    (lambda path: None, "does not exist"),
    (lambda path: path.touch(), "is empty"),
    (lambda path: path.write_text("<html>Not found</html>"), "is not a ROOT file"),
    (lambda path: path.write_bytes(FILE.read_bytes()[:60_000]), "is truncated"),
    (lambda path: path.write_bytes(FILE.read_bytes()[:10]), "is truncated"),
    (write_histogram, r"tree named 'analysis' .* holds: 'spectrum' \(TH1D\)"),
    (without_cone, "no branch 'photon_ptcone20'.* has: photon_n, photon_pt, photon_isTightID"),
    (with_uneven_lists, "photon_eta and photon_pt disagree"),
    (with_flat_photons, "photon_pt must hold one number per photon"),
    (with_a_bad_basket, "is damaged: cannot read the branch photon_phi"),
]


@pytest.mark.parametrize(("write", "message"), BAD_FILES)
@pytest.mark.parametrize("workers", [1, 2])
def test_a_bad_file_fails_the_run_unless_it_is_skipped(tmp_path, write, message, workers):
    good, bad = small_file(tmp_path / "good.root", seed=5), tmp_path / "bad.root"
    write(bad)
    with pytest.raises(InputError, match=f"bad.root.* {message}"):
        select([good, bad], workers=workers)
    result = select([bad, good], workers=workers, skip_failed=True)
    assert counts_of(result) == counts_of(select(good))
    assert [file.location for file in result.inputs] == [str(good)]
    assert [file.location for file in result.skipped] == [str(bad)]
    assert result.warnings[0].startswith(f"Skipped {bad}")
    with pytest.raises(InputError, match="No file could be read"):
        select(bad, workers=workers, skip_failed=True)


def test_a_file_that_fails_late_counts_not_at_all(tmp_path):
    good = simulate(tmp_path / "good.root", events=1000)
    bad = simulate(tmp_path / "bad.root", events=150_000)
    with uproot.open(bad) as file:
        place = file["analysis/photon_phi"].member("fBasketSeek")[2] + 500
    with bad.open("r+b") as stream:
        stream.seek(place)
        stream.write(b"damage")
    assert counts_of(select([bad, good], skip_failed=True)) == counts_of(select(good))


def test_the_package_and_its_executors_import_without_uproot():
    code = (
        "import sys, polon.events.executors\n"
        "assert not {'uproot', 'awkward', 'hist'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
