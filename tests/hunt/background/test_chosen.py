"""A chosen kernel's evidence and tuning, against regression on the same simulated counts."""

import numpy as np
import pytest
from support.peaks import EDGES, falling, toy

import polon
from polon.hunt.background.chosen import Chosen
from polon.hunt.background.evidence import Evidence
from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.channel import Channel
from polon.hunt.model.counts import Counts
from polon.hunt.model.likelihood import Model

CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
COUNTS = toy(falling() * (1 + 0.2 * np.sin(CENTRES / 9)))[0].astype(float)


def prior_and_evidence(kernel, jitter):
    """The likelihood is expanded about the counts themselves."""
    ones = np.ones(60)
    channel = Channel(EDGES, Counts(COUNTS, ones, 0 * ones), ones > 0, 0 * ones, np.eye(60))
    prior = Chosen.fitted(channel, "custom", kernel, jitter=jitter, at=125.0, shortest=0.0)
    return prior, Evidence(Fitted(Model((channel,)), np.log(COUNTS)), 0)


@pytest.mark.parametrize("jitter", [0.0, 1e-4])
@pytest.mark.parametrize("kernel", [polon.RBF(), polon.Matern52()])
def test_tuning_finds_the_hyperparameters_of_regression(kernel, jitter):
    prior, evidence = prior_and_evidence(kernel, jitter)
    tuned = prior.tuned(evidence, explore=True)
    regression = polon.PoLoN(kernel, jitter=jitter).fit(CENTRES, COUNTS)
    assert tuned.converged
    assert tuned.hyperparameters == pytest.approx(regression.hyperparameters, rel=0.01)
    assert tuned.tuned(evidence, explore=True) is tuned


def test_the_gradient_is_that_of_the_evidence():
    prior, evidence = prior_and_evidence(polon.RBF() + polon.Matern32(), 0.0)
    logs = np.log([40.0, 30.0, 9.0, 0.01])

    def at(point):
        return prior._log_evidence(prior._kernel_at(point), evidence)

    numeric = [(at(logs + step)[0] - at(logs - step)[0]) / 2e-3 for step in 1e-3 * np.eye(4)]
    assert at(logs)[1] == pytest.approx(numeric, rel=1e-3, abs=1e-3)
