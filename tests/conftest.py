import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real public data files, which the repository does not carry."""
    folder = os.environ.get("POLON_REFERENCE_DATA")
    if not folder:
        pytest.skip("set POLON_REFERENCE_DATA to the folder of reference data")
    return Path(folder)
