from importlib import import_module

import numpy as np
import pytest
from support.ntuples import ntuple_from_masses

import polon
from polon.events import pipeline


def test_the_notes_of_the_selection_have_codes_and_nothing_is_printed(tmp_path, capsys):
    result = polon.higgs(polon.simulate(tmp_path / "toy.root", events=30_000), minos=False)
    assert abs(result.mass.value - 125) < 3 * result.mass.error < 1.5
    assert result.warnings == tuple(each.message for each in result.diagnostics)
    assert [each.code for each in result.diagnostics if "simulated" in each.message] == [
        "selection"
    ]
    assert capsys.readouterr() == ("", "")
    assert [path.name for path in tmp_path.iterdir()] == ["toy.root"]


def test_the_second_fit_of_a_weak_peak_keeps_the_settings(tmp_path):
    masses = 100 + np.random.default_rng(0).exponential(38, 430)
    ntuple_from_masses(tmp_path / "few.root", masses)
    result = polon.higgs(
        tmp_path / "few.root",
        limit=False,
        minos=False,
        shape=polon.Voigt(gamma=0.5),
        systematics=[polon.Systematic("luminosity", rate=0.02)],
    )
    assert (result.mass.value, result.width.value, result.limit) == (125, 1.7, None)
    assert (result.shape, list(result.systematics)) == ("voigt", ["luminosity"])


def test_other_peaks_reaches_the_fit_and_is_checked_before_any_file_is_read(monkeypatch):
    def record(spectra, **settings):
        raise polon.InputError(f"Recorded {settings['other_peaks']}.")

    monkeypatch.setattr(import_module("polon.diphotons.higgs"), "fit", record)
    with pytest.raises(polon.InputError, match="Recorded none"):
        polon.higgs(other_peaks="none")
    with pytest.raises(polon.InputError, match="other_peaks"):
        polon.higgs("missing.root", other_peaks="some")


def test_the_arguments_of_select_are_passed_on(monkeypatch):
    def record(files, **options):
        found.update(options)
        raise polon.DownloadError("Recorded.")

    found, given = {}, {"stored_order": True, "max_disk_gb": 0, "resume": False, "workers": 1}
    monkeypatch.setattr(pipeline, "select", record)
    with pytest.raises(polon.DownloadError):
        polon.higgs(dataset="mine.yaml", **given)
    assert found == given | {"dataset": "mine.yaml", "progress": False}
