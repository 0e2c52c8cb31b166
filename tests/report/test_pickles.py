"""Pickles of earlier releases load whole, and new ones do not depend on the layout."""

import copy
import io
import json
import pickle
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
import scipy

import polon
from polon import _moved
from polon.report.documents import to_document

SAVED = Path(__file__).with_name("saved")
RELEASED = SAVED / "pickles_0.1.0"
DESCRIBED = json.loads((RELEASED / "described.json").read_text())
described = run_path(str(SAVED / "make_pickles.py"))["described"]


def released(name):
    if name == "template" and not scipy.__version__.startswith("1.17."):
        pytest.skip("this pickle holds an interpolator of SciPy 1.17, which others cannot load")
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


def assert_holds(new, old, where="it"):
    """Keys may have been added. Numbers that are computed again may differ by rounding."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), where
        for key, value in old.items():
            assert_holds(new[key], value, f"{where}.{key}")
    elif isinstance(old, list):
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert new == (pytest.approx(old, rel=1e-9, abs=0) if type(old) is float else old), where


def modules_named_by(data):
    named = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    Watcher(io.BytesIO(data)).load()
    return {module for module in named if module.partition(".")[0] == "polon"}


@pytest.mark.parametrize("name", DESCRIBED)
def test_a_released_pickle_loads_whole(name):
    thing = released(name)
    assert_holds(described(thing), DESCRIBED[name])
    assert "object at 0x" not in str(thing)


@pytest.mark.parametrize("name", ["fit", "regression"])
def test_a_released_pickle_loads_before_polon_is_imported(name):
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    data = (RELEASED / f"{name}.pickle").read_bytes()
    ran = subprocess.run([sys.executable, "-Xutf8", "-c", code], input=data, capture_output=True)
    assert ran.stdout.decode().splitlines() == str(released(name)).splitlines(), ran.stderr


@pytest.mark.parametrize("name", DESCRIBED)
def test_a_new_pickle_does_not_name_the_layout(name):
    for protocol in (2, pickle.HIGHEST_PROTOCOL):
        data = pickle.dumps(released(name), protocol)
        assert modules_named_by(data) == {"polon._moved"}
        assert_holds(described(pickle.loads(data)), DESCRIBED[name])


def test_a_template_pickles_without_scipy():
    template = polon.Template(([1, 4, 9, 3, 1], np.arange(120, 126)))
    data, edges = pickle.dumps(template), np.linspace(115, 135, 30)
    assert b"scipy" not in data
    fractions = [each.fractions(edges, 124.0, 2.0) for each in (pickle.loads(data), template)]
    np.testing.assert_array_equal(*fractions)
    assert fractions[0].sum() == pytest.approx(1)


def test_every_class_is_where_the_table_says_and_pickles_by_its_name():
    names = [name for names in _moved.HOMES.values() for name in names]
    assert len(names) == len(set(names))
    assert all(vars(_moved.find_class(name))["__reduce_ex__"] for name in names)


def test_no_stand_in_hides_a_real_module():
    for module in _moved.GONE:
        path = Path(polon.__file__).parent.joinpath(*module.split("."))
        assert not path.with_suffix(".py").exists()
        assert not (path / "__init__.py").exists()


def test_a_class_that_the_table_lacks_is_refused():
    with pytest.raises(TypeError, match="HOMES"):
        _moved.stable_pickle(type("Unlisted", (), {}))


def test_a_subclass_of_the_same_name_stays_itself():
    @dataclass(frozen=True)
    class RBF(polon.RBF):
        pass

    assert type(copy.deepcopy(RBF(2, 3))) is RBF


def document_of(result):
    return to_document(result) if isinstance(result, tuple) else result.to_dict()


def without_versions(document):
    if not isinstance(document, dict):
        return [*map(without_versions, document)] if isinstance(document, list) else document
    return {key: without_versions(value) for key, value in document.items() if key != "version"}


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("release_*/*")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_each_kind_of_result_of_a_release_opens_whole(path):
    result = polon.load(path) if path.suffix == ".json" else pickle.loads(path.read_bytes())
    written = json.loads(path.with_suffix(".json").read_text())
    assert_holds(document_of(result), without_versions(written))
    assert "object at 0x" not in str(result)
