"""The distribution of a bin's count under a fitted background and a signal."""

import numpy as np

from polon._arrays import Floats
from polon.gp.distributions.predictive import PoissonLogNormal
from polon.hunt.model.counts import bent_total

# Far outside the data the prior is wider than any count; beyond this it says nothing more.
_WIDEST_LOG_RATE = 10.0


def predictive_counts(rate: Floats, spread: Floats, signal: Floats) -> PoissonLogNormal:
    """Counts under background plus signal. A deficit lowers the rate and keeps its error."""
    lowered = bent_total(rate, np.minimum(signal, 0.0))[0]
    # The error is kept to first order only, and a logarithm's error beyond 1 would explode.
    widened = np.minimum(spread * np.minimum(rate / lowered, 3.0), 1.0)
    sigma = np.minimum(np.maximum(spread, widened), _WIDEST_LOG_RATE)
    return PoissonLogNormal(np.log(np.minimum(lowered, 1e15)), sigma, np.maximum(signal, 0.0))
