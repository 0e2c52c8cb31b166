"""Known results on real spectra. Reference values come from a separate implementation."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
from support.peaks import peak
from support.references import least_squares

import polon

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


@pytest.mark.parametrize("width", [4, 6])
def test_jpsi_p_has_three_pentaquarks_and_a_threshold(reference_data, width):
    result = polon.scan(reference_data / "spectra/lhcb_jpsi_p.csv", width=width, toys=0)
    found = sorted(each.mass for each in result.peaks if each.local_z > 3.5)
    assert result.valid
    assert found == pytest.approx([4311.9, 4440.3, 4457.3], abs=2)
    # The masses of the J/ψ and the proton add up to 4035.2 MeV.
    assert result.background.structure[0].at == pytest.approx(4035.2, abs=2)


def test_the_pentaquark_doublet_is_as_well_resolved_as_published(reference_data):
    """LHCb, Phys. Rev. Lett. 122 (2019) 222001, prefers two peaks to one by 5.4σ."""
    source = reference_data / "spectra/lhcb_jpsi_p.csv"
    result = polon.scan(source, width=6, range=(4200, 4600), toys=0)
    doublet = [each.local_z for each in result.peaks if 4430 < each.mass < 4465]
    assert doublet == pytest.approx([5.4, 5.4], abs=0.8)


@pytest.mark.parametrize("span", [(6.2, 9), (6.3, 9), (6, 12), (6.2, 8), (6.2, 15)])
def test_di_jpsi_peaks_do_not_depend_on_the_range(reference_data, span):
    source = reference_data / "spectra/cms_dijpsi.csv"
    result = polon.scan(source, width=0.05, range=span, limits=True, toys=0)
    first, second, third = result.peaks[:3]
    assert result.valid
    assert [first.mass, second.mass, third.mass] == pytest.approx([6.93, 6.55, 7.29], abs=0.025)
    assert 7 < first.local_z < 10
    assert 4.5 < second.local_z < 8
    (limit,) = (each.limit for each in result.points if each.mass == first.mass)
    assert first.n_signal < limit.observed < 2 * first.n_signal


def test_germanium_lines_and_no_compton_edge(reference_data):
    source = reference_data / "spectra/germanium_kelp.csv"
    result = polon.scan(source, width=lambda energy: (0.17 + 3.6e-4 * energy) ** 0.5, toys=0)
    found = np.array([each.mass for each in result.peaks if each.global_z > 2])
    assert result.valid
    for line in (238.63, 351.93, 609.32, 911.20, 1120.29, 1460.82, 1764.49, 2614.51):
        assert abs(found - line).min() < 0.2
    # Bismuth has a line at 1238.1 keV, on potassium's edge at 1243. Thallium's edge is at 2382.
    assert found[abs(found - 1225) < 40] == pytest.approx([1238.1], abs=0.3)
    assert found[abs(found - 1460) < 40] == pytest.approx([1460.8], abs=0.1)
    assert abs(found - 2382).min() > 40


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
    path = Path(__file__).parents[2] / "analyses" / "high_mass_diphoton.py"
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
