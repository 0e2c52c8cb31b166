"""From a peak's global p-value, within its spectrum, to that over the whole survey."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import log_ndtr

from polon._arrays import Floats
from polon.hunt.infer.significance import z_of_log_p
from polon.hunt.results.survey import SurveyPeak
from polon.hunt.surveying.nested import Response, nested_trials

# The logarithms of the global p-values at which the trials of nested samples are summed.
_LOG_P = -np.geomspace(0.01, 700.0, 60)
# Each set of nested samples gets at least this many toys. Their errors average out over the sets.
_FEWEST_TOYS = 200
# Below this log p, the chance in N trials is N p to more digits than a number holds.
_TINY = -100.0


def claimed_z(peak: SurveyPeak) -> float:
    """The global Z by which a peak is ranked. An ambiguous one keeps only that of its robust Z.

    Among thousands of spectra, some turn-on always passes for a peak. The upcrossings of a level z
    fall as exp(−z² / 2), which carries the global p-value from the local Z to the robust one.
    """
    if not peak.ambiguous or peak.robust_z is None:
        return peak.global_z
    log_p = float(log_ndtr(-peak.global_z)) + (peak.local_z**2 - peak.robust_z**2) / 2
    return z_of_log_p(min(log_p, -1e-9))


@dataclass
class Trials:
    """The valid ``spectra``, less what the ``sets`` of nested samples among them have ``saved``."""

    sets: int
    sides: int
    toys: int
    seed: int
    spectra: int = 0
    saved: Floats = field(default_factory=lambda: np.zeros(len(_LOG_P)))
    added: int = 0

    def add_nested(self, samples: Sequence[Response]) -> None:
        """The valid samples of one set, the loosest first."""
        if len(samples) > 1:
            self.added += 1
            toys = max(self.toys // self.sets, _FEWEST_TOYS)
            trials = nested_trials(
                samples, self.sides, _LOG_P, toys=toys, seed=self.seed + self.added
            )
            self.saved += len(samples) - trials

    def at(self, peak: SurveyPeak) -> float:
        """The number of independent trials, for a peak this strong."""
        saved = np.interp(-log_ndtr(-claimed_z(peak)), -_LOG_P, self.saved)
        return self.spectra - float(saved)

    def paid_for(self, peak: SurveyPeak) -> SurveyPeak:
        """With survey_p = 1 − (1 − global_p)^N (Šidák, J. Am. Stat. Assoc. 62 (1967) 626).

        That is exact for N independent trials. Spectra that share events fluctuate together, so
        it is too large if they are counted as independent.
        """
        trials, z = self.at(peak), claimed_z(peak)
        log_p, log_none = float(log_ndtr(-z)), float(log_ndtr(z))
        log_any = (
            log_p + math.log(trials) if log_p < _TINY else math.log(-math.expm1(trials * log_none))
        )
        slope = trials * math.exp((trials - 1) * log_none)
        error = None if peak.ambiguous else peak.survey_p_error
        return replace(
            peak,
            survey_p=math.exp(log_any),
            # As for a global Z, a p-value of one is given a finite Z.
            survey_z=z_of_log_p(min(log_any, -1e-9)),
            survey_p_error=error and slope * error,
        )
