"""A full disk and a full memory give errors that name the cause and the remedy."""

import errno
import pickle

import numpy as np
import pytest
import uproot
from support import drawn

import polon
from polon._errors import memory_advice
from polon._output import atomic_path


def test_a_report_that_fails_names_the_users_folder_and_leaves_nothing(tmp_path, monkeypatch):
    def full(stream):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(uproot, "recreate", full)
    with pytest.raises(polon.InputError) as caught:
        polon.write_report(drawn.blind(), tmp_path / "mine")
    assert str(caught.value) == (
        f"Cannot write the report to {tmp_path / 'mine'}: No space left on device. "
        "Choose another folder."
    )
    assert not list(tmp_path.iterdir())


def test_a_librarys_message_names_the_users_file_too(tmp_path):
    with pytest.raises(polon.InputError) as caught, atomic_path(tmp_path / "mine.root") as scratch:
        raise OSError(f"cannot extend {scratch}")
    assert f"cannot extend {tmp_path / 'mine.root'}." in str(caught.value)


def test_running_out_of_memory_says_how_much_and_what_to_do():
    @memory_advice()
    @memory_advice("Use fewer toys.")
    def greedy():
        return np.empty(2**60, dtype=np.uint8)

    with pytest.raises(MemoryError) as caught:
        greedy()
    error = pickle.loads(pickle.dumps(caught.value))  # as it comes back from a worker
    assert isinstance(error, polon.PolonError)
    assert str(error) == "Ran out of memory: 1.00 EiB more could not be allocated. Use fewer toys."
