"""Data flows one way: events → spectra → hunt → report and exports → cli, with gp below hunt."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import polon
import polon.spectra

PACKAGE = Path(polon.__file__).parent
RESULTS = {
    "polon.hunt.results",
    "polon.events.result",
}
# Beside the standard library, NumPy, the folder itself and the package's private modules.
ALLOWED = {
    "gp": {"scipy"},
    "spectra": {"hist", "boost_histogram", "uproot", "awkward", "yaml", "pyarrow"},
    "datasets": {"polon.spectra", "hist"},
    "hunt": {"polon.gp", "polon.spectra", "iminuit", "scipy", "hist"},
    "events": {"uproot", "awkward", "hist", "boost_histogram"}
    | {"requests", "urllib3", "fsspec", "fsspec_xrootd", "XRootD", "platformdirs", "yaml"}
    | {"isal", "deflate", "distributed", "markupsafe"},
    # The one analysis that joins the steps. Of report/ it takes the paper's bins, and rounding.
    "diphotons": {"polon.events", "polon.datasets", "polon.spectra", "polon.gp", "polon.hunt"}
    | {"polon.report.paper", "polon.report.rounding"},
    # Other tools' formats. A workspace needs the law of weighted counts.
    "exports": {"polon.hunt.results", "polon.hunt.model.counts", "polon.report.wording"}
    | {"polon.spectra", "yaml"},
    "report": RESULTS | {"polon.spectra", "matplotlib", "mplhep", "scipy", "jinja2", "markupsafe"},
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", ALLOWED)
def test_imports_follow_the_table(folder):
    allowed = ALLOWED[folder] | sys.stdlib_module_names | {"numpy", f"polon.{folder}"}
    prefixes = ("polon._", *(f"{name}." for name in allowed))
    files = list((PACKAGE / folder).rglob("*.py"))
    assert files
    forbidden = {
        f"{path.name}: {name}"
        for path in files
        for name in imports_of(path)
        if not f"{name}.".startswith(prefixes)
    }
    assert sorted(forbidden) == []


def test_every_folder_is_in_the_table():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == {*ALLOWED, "cli"}


def test_analyses_use_only_the_public_interface():
    scripts = list((Path(__file__).parents[1] / "analyses").rglob("*.py"))
    assert scripts
    private = {
        f"{path.name}: {name}"
        for path in scripts
        for name in imports_of(path)
        if name.startswith("polon.") and name.split(".")[1] not in polon.__all__
        if name not in {f"polon.spectra.{each}" for each in polon.spectra.__all__}
    }
    assert sorted(private) == []


def test_every_public_name_exists():
    assert all(getattr(polon, name) is not None for name in polon.__all__)


@pytest.mark.parametrize(
    "code",
    ["import polon", "import polon; polon.fit(polon.datasets.atlas_diphoton(), window=(120, 130))"],
)
def test_heavy_libraries_stay_unloaded(code):
    probe = "; import sys; print(sorted({'matplotlib', 'uproot', 'awkward'} & set(sys.modules)))"
    ran = subprocess.run([sys.executable, "-c", code + probe], capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("[]\n", "")


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too. ``polon`` and ``_result`` only hand calls upwards."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    del paths["polon"], paths["polon._result"]
    imported = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports_of(path)}
        for module, path in paths.items()
    }
    assert "polon.gp.laplace" in imported["polon.gp.process"]
    TopologicalSorter(imported).prepare()  # its error lists the circle
