import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The manual's examples are slowest. If they came last, other workers would stand idle."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real public data files, which the repository does not carry."""
    folder = os.environ.get("POLON_REFERENCE_DATA")
    if not folder:
        pytest.skip("set POLON_REFERENCE_DATA to the folder of reference data")
    return Path(folder)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler on loopback, with no workers yet. Workers are processes of their own."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    options |= {"n_workers": 0, "threads_per_worker": 1, "local_directory": tmp_path}
    # The scheduler would try for 30 s to collect a result from the worker that was killed.
    with (
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "4s"}),
        distributed.LocalCluster(silence_logs=50, **options) as cluster,
    ):
        yield cluster
