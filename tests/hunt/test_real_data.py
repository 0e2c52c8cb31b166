"""Known results on real spectra. Reference values come from a separate implementation."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
from support.peaks import claimed, peak
from support.references import least_squares

import polon
from polon.hunt.search.prior import OWN_WIDTH

PAPER = {"window": (118.5, 130.5), "convention": "paper"}


def paper_bins():
    return polon.datasets.atlas_diphoton(bins=61, range=(99.5, 160.5))


def test_paper_convention_matches_the_converged_reference():
    result = polon.fit(paper_bins(), **PAPER)
    assert result.valid
    assert result.background.log_evidence == pytest.approx(-282.645, abs=0.002)
    lengths = result.background.hyperparameters
    assert (lengths["length_scale"], lengths["amplitude"]) == pytest.approx(
        (113.0, 37.5), rel=0.005
    )
    assert (result.amplitude.value, result.amplitude.error) == pytest.approx((317.4, 57.9), abs=1)
    assert (result.mass.value, result.mass.error) == pytest.approx((124.567, 0.258), abs=0.005)
    assert (result.width.value, result.width.error) == pytest.approx((1.227, 0.235), abs=0.005)
    assert (result.local_z, result.max_bin_z) == pytest.approx((6.15, 4.38), abs=0.02)
    assert result.max_bin_z_at == pytest.approx(124.85, abs=0.01)
    assert result.n_signal.value == pytest.approx(976, abs=2)


def test_weak_signal_approximation_overstates_z_and_says_so():
    result = polon.fit(paper_bins(), weak_signal=True, **PAPER)
    assert (result.amplitude.value, result.amplitude.error) == pytest.approx((317.3, 55.1), abs=1)
    assert result.local_z == pytest.approx(6.94, abs=0.02)
    assert any("overstates Z" in warning for warning in result.warnings)


def test_fit_and_scan_agree_on_the_flanks_of_the_higgs():
    data, masses = polon.datasets.atlas_diphoton(), [122.0, 122.8, 124.7, 126.8]
    scanned = polon.scan(data, width=1.7, masses=masses, toys=0).points
    fitted = [polon.fit(data, window=(120, 130), mass=m, width=1.7, minos=False) for m in masses]
    assert [f.local_z for f in fitted] == pytest.approx([p.local_z for p in scanned], abs=0.15)


def test_the_higgs_curves_have_no_steps():
    data, masses = polon.datasets.atlas_diphoton(), np.arange(115, 135, 0.05)
    points = polon.scan(data, width=1.7, masses=masses, limits=True, toys=0).points
    limits = np.log([(each.limit.observed, each.limit.expected) for each in points])
    assert abs(np.diff([each.local_z for each in points])).max() < 0.2
    assert (abs(np.diff(limits, axis=0)).max(axis=0) < [0.05, 0.01]).all()


def test_default_higgs_fit():
    result = polon.fit(polon.datasets.atlas_diphoton(), window=(120, 130))
    assert (result.valid, result.warnings) == (True, ())
    assert 800 < result.n_signal.value < 1050
    assert 124.5 < result.mass.value < 125.0
    assert 5.4 < result.local_z < 6.3
    assert result.minuit.valid
    assert sum(row.weight for row in result.background.candidates) == pytest.approx(1)
    assert 0 < result.background.yield_spread < result.n_signal.error


def test_one_rbf_matches_the_reference():
    result = polon.fit(polon.datasets.atlas_diphoton(), window=(120, 130), kernel="rbf")
    assert (result.n_signal.value, result.n_signal.error) == pytest.approx((890, 210), abs=10)
    assert (result.mass.value, result.width.value) == pytest.approx((124.74, 1.18), abs=0.01)
    assert result.local_z == pytest.approx(5.8, abs=0.05)


def test_scan_finds_the_higgs_with_no_window():
    result = polon.scan(polon.datasets.atlas_diphoton(), width=1.7, toys=500)
    best = result.peaks[0]
    assert result.valid
    assert best.mass == pytest.approx(124.75, abs=0.3)
    assert 5.4 < best.local_z < 6.0
    assert 4.6 < best.global_z < 5.3
    assert claimed(result) == [best.mass]
    assert [peak.subtracted for peak in result.peaks].count(True) == 1


def test_2020_histogram(reference_data):
    source = f"{reference_data}/atlas/hyy_2020_data_hists.root:hist_mYY_bin1"
    result = polon.fit(source, window=(120, 130), mass=125, width=2)
    assert result.valid
    assert result.local_z == pytest.approx(2.7, abs=0.15)


def test_dijets_have_no_peak(reference_data):
    result = polon.scan(reference_data / "spectra/atlas_dijet_37fb.csv", resolution=0.04, toys=300)
    assert result.valid
    assert result.peaks[0].global_z < 2

    # The usual dijet function, exp(a + b log(1 − x) + c log x + d log² x), by least squares.
    spectrum = result.bins.spectrum
    x, counts, total = spectrum.centres / 13_000, spectrum.counts, result.bins.total
    terms = [x**0, np.log1p(-x), np.log(x), np.log(x) ** 2]
    for _ in range(5):
        logs = np.log(total / spectrum.widths) + counts / total - 1
        total = spectrum.widths * np.exp(least_squares(terms, logs, 1 / total)[0] @ terms)
    z = []
    for point in (points := [each for each in result.points if not each.few_events]):
        columns = [peak(1, point.mass, point.width, spectrum.edges), *(total * np.array(terms))]
        best, covariance = least_squares(columns, counts - total, total)
        z.append(best[0] / covariance[0, 0] ** 0.5)
    ours = np.array([each.local_z for each in points])
    assert np.std(ours) == pytest.approx(np.std(z), rel=0.25)
    assert np.corrcoef(ours, z)[0, 1] > 0.75


@pytest.mark.parametrize(("width", "span"), [(4, (4000, 4600)), (6, None)])
def test_jpsi_p_has_three_pentaquarks_and_a_threshold(reference_data, width, span):
    source = reference_data / "spectra/lhcb_jpsi_p.csv"
    result = polon.scan(source, width=width, range=span, toys=0)
    found = sorted(each.mass for each in result.peaks if each.local_z > 3.5)
    assert result.valid
    assert claimed(result) == found == pytest.approx([4311.9, 4440.3, 4457.3], abs=2)
    # The masses of the J/ψ and the proton add up to 4035.2 MeV.
    assert result.background.structure[0].at == pytest.approx(4035.2, abs=2)


def test_the_pentaquark_doublet_is_as_well_resolved_as_published(reference_data):
    """LHCb, Phys. Rev. Lett. 122 (2019) 222001, prefers two peaks to one by 5.4σ.

    That is on a smooth background, and with no prior against the one peak's greater width.
    """
    source = reference_data / "spectra/lhcb_jpsi_p.csv"
    result = polon.scan(source, width=6, range=(4200, 4600), structure="none", toys=0)
    weaker, _ = sorted(each.robust_z for each in result.peaks if 4430 < each.mass < 4465)
    assert np.sqrt(weaker**2 + 2 * np.log(OWN_WIDTH)) == pytest.approx(5.4, abs=0.8)


@pytest.mark.parametrize("span", [(6.2, 8), (6.3, 9), (6, 12)])
def test_di_jpsi_peaks_do_not_depend_on_the_range(reference_data, span):
    source = reference_data / "spectra/cms_dijpsi.csv"
    result = polon.scan(source, width=0.05, range=span, limits=True, toys=0)
    first, second, third = result.peaks[:3]
    assert result.valid
    assert [first.mass, second.mass, third.mass] == pytest.approx([6.93, 6.55, 7.29], abs=0.025)
    assert 7 < first.local_z < 10
    assert 4.5 < second.local_z < 8
    (point,) = (each for each in result.points if each.mass == first.mass)
    assert point.n_signal < point.limit.observed < 2 * point.n_signal


def germanium_lines(reference_data, span):
    source, options = reference_data / "spectra/germanium_kelp.csv", {"range": span, "toys": 0}
    result = polon.scan(source, width=lambda energy: (0.17 + 3.6e-4 * energy) ** 0.5, **options)
    assert result.valid
    return np.array([each.mass for each in result.peaks if each.global_z > 2])


def test_germanium_has_the_lines_of_lead_and_actinium(reference_data):
    found = germanium_lines(reference_data, (230, 360))
    for line in (238.63, 242.00, 270.24, 295.22, 300.09, 328.00, 338.32, 351.93):
        assert abs(found - line).min() < 0.2


@pytest.mark.parametrize(("span", "lines"), [((1185, 1265), [1238.1]), ((2330, 2435), [])])
def test_germaniums_compton_edges_are_no_lines(reference_data, span, lines):
    """Bismuth has a line on potassium's edge, which is at 1243 keV. Thallium's edge is at 2382."""
    assert germanium_lines(reference_data, span).tolist() == pytest.approx(lines, abs=0.3)


def test_the_potassium_line_in_its_window_is_the_signal(reference_data):
    source = reference_data / "spectra/germanium_kelp.csv"
    result = polon.fit(source, range=(1420, 1500), window=(1452, 1468), minos=False)
    assert result.n_signal.value == pytest.approx(185_000, rel=0.03)
    assert result.mass.value == pytest.approx(1460.82, abs=0.05)


def test_half_of_the_di_jpsi_events_do_not_exclude_the_true_peak(reference_data):
    table = reference_data / "spectra/cms_dijpsi.csv"
    low, high, counts = np.loadtxt(table, delimiter=",", skiprows=1, usecols=(0, 1, 2))[:120].T
    half = np.random.default_rng(8).binomial(counts.astype(int), 0.5), np.append(low, high[-1])
    result = polon.scan(half, width=0.05, masses=[6.93], limits=True, toys=0)
    assert 140 < result.points[0].limit.observed < 280
    assert all(each.n_events.value > 0 for each in result.components)


def test_three_upsilons(reference_data):
    source = reference_data / "spectra/cms_upsilon.csv"
    result = polon.scan(source, resolution=0.01, limits=True, toys=0)
    found = sorted(each.mass for each in result.peaks if each.local_z > 3.5)
    third = min(result.points, key=lambda each: abs(each.mass - 10.34))
    assert result.valid
    assert found == pytest.approx([9.46, 10.02, 10.35], abs=0.08)
    assert 225 < third.limit.observed < 450


def test_the_z_boson_has_its_whole_yield(reference_data):
    """The sidebands leave about 9,000 events, of which a Gaussian holds 5,500."""
    best = polon.scan(reference_data / "spectra/cms_zee.csv", width=2.5, toys=0).peaks[0]
    assert best.own_shape
    assert 7500 < best.n_signal < 10_500


def test_both_lines_of_iron_55(reference_data):
    result = polon.scan(reference_data / "spectra/nucleus_fe55.csv", width=120, toys=0)
    alpha, beta = result.peaks[:2]
    assert result.valid
    assert (alpha.mass, beta.mass) == pytest.approx((5895, 6490), abs=60)
    assert alpha.local_z > 5
    assert 3 < beta.local_z < alpha.local_z


def test_psi2s(reference_data):
    source = reference_data / "spectra/cms_psi2s_2011.csv"
    best = polon.scan(source, width=0.03, toys=100).peaks[0]
    fitted = polon.fit(source, window=(3.6, 3.77))
    assert (best.mass, fitted.mass.value) == pytest.approx((3.68, 3.68), abs=0.005)
    assert (best.n_signal, fitted.n_signal.value) == pytest.approx((1230, 1230), rel=0.07)
    assert 14 < best.local_z < 30
    assert fitted.local_z == pytest.approx(best.local_z, rel=0.05)


def test_four_leptons_show_the_z_and_the_higgs(reference_data):
    source = reference_data / "spectra/cms_h4l_opendata.csv"
    result = polon.scan(source, width=2.5, toys=200, fit_peaks=True)
    assert [peak.mass for peak in result.peaks[:2]] == pytest.approx([91, 125], abs=1.5)
    assert [fit.mass.value for fit in result.fits] == pytest.approx([91, 125], abs=1.5)
    assert 3 < result.peaks[1].local_z < 4.2
    assert result.peaks[1].few_events


def test_high_mass_diphotons_agree_with_atlas(reference_data):
    path = Path(__file__).parents[2] / "analyses" / "physics" / "high_mass_diphoton.py"
    if not path.exists():
        pytest.skip("the analyses folder is not beside the tests")
    spec = importlib.util.spec_from_file_location(path.stem, path)
    spec.loader.exec_module(analysis := importlib.util.module_from_spec(spec))
    masses = np.union1d(
        analysis.published_limits(reference_data / "hepdata")[0][:43], range(670, 700)
    )
    result = analysis.search(reference_data / "hepdata", masses=masses, toys=0)
    assert result.valid
    assert result.peaks[0].mass == pytest.approx(684, abs=4)
    assert 3.1 < result.peaks[0].local_z < 3.5
    assert 0.85 < np.median(analysis.ratios_to_published(result, reference_data / "hepdata")) < 1.1
