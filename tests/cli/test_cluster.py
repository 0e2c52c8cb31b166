"""Toys on a real Dask cluster on loopback."""

import os

import pytest
from support.command_line import document

import polon
from polon.events.executors import open_executor


@pytest.mark.usefixtures("tables")
def test_toys_on_a_cluster_that_loses_a_worker(cluster, tmp_path):
    cluster.scale(2)
    scan = "scan a.csv --kernel rbf --width 2 --toys 5000"
    assert document(scan, "--scheduler", cluster.scheduler_address) == document(
        scan, "--workers", 1
    )

    here, killed = os.getpid(), tmp_path / "killed"

    class DiesOnce(polon.RBF):
        def correlation(self, r2):
            if os.getpid() != here and not killed.exists():
                killed.touch()
                os.kill(os.getpid(), 9)
            return super().correlation(r2)

    options = {"window": (120, 130), "mass": 125, "width": 2, "toys": 20, "kernel": DiesOnce()}
    options["other_peaks"] = "none"
    with open_executor(scheduler=cluster.scheduler_address) as executor:
        pulls = polon.validate("a.csv", executor=executor, **options).pulls
    assert killed.exists()
    assert pulls == pytest.approx(polon.validate("a.csv", **options).pulls, abs=1e-9)


def test_limits_from_toys_on_a_cluster(cluster):
    cluster.scale(1)
    options = {"window": (3, 4), "mass": 3.5, "width": lambda _: 0.05, "background": [0.8] * 7}
    options |= {"limit": True, "calculator": "toys", "toys": 2000}
    data = [1, 0, 1, 3, 0, 2, 1], range(8)
    with open_executor(scheduler=cluster.scheduler_address) as executor:
        there = polon.fit(data, executor=executor, **options)
    here = polon.fit(data, **options)
    assert (there.limit, there.local_p) == (here.limit, here.local_p)
