"""The predictive distributions against 45-digit integrals."""

import numpy as np
import pytest
from support.predictive_reference import log_probability, mp

from polon.gp.distributions.predictive import NegativeBinomialLogNormal, PoissonLogNormal

# count, median rate, sigma, shift, dispersion
CASES = {
    "rare, none": (0, 1e-3, 3.0, 0, 0),
    "rare, far above": (40, 1e-3, 0.5, 0, 0),
    "moderate": (17, 20.0, 0.2, 0, 0),
    "wide, none": (0, 1e7, 3.0, 0, 0),
    "wide, far above": (10**15, 1e7, 3.0, 0, 0),
    "large, known rate, 5 sigma above": (10_016_000, 1e7, 0.0, 0, 0),
    "large, known rate, 30 sigma below": (9_905_000, 1e7, 0.0, 0, 0),
    "large, tiny sigma": (10_060_000, 1e7, 1e-9, 0, 0),
    "large, equal widths": (9_950_000, 1e7, 3e-4, 0, 0),
    "underflow below": (3, 1e7, 1e-3, 0, 0),
    "underflow above": (10**7, 1e-3, 0.01, 0, 0),
    "last shape from SciPy": (1998, 900.0, 0.0, 0, 0),
    "first shape from the expansion, above": (1999, 800.0, 0.0, 0, 0),
    "first shape from the expansion, below": (1999, 3900.0, 0.0, 0, 0),
    "first shape from the expansion, centre": (1999, 2035.0, 0.0, 0, 0),
    "shifted, two peaks": (160, 0.05, 1.3, 100, 0),
    "shifted, two distant peaks": (10_060_000, 1e-3, 1.0, 1e7, 0),
    "shifted, two peaks that underflow": (2_000_000, 1.0, 0.0157, 1e6, 0),
    "shifted, below the shift": (700, 10.0, 3.0, 1000, 0),
    "dispersed": (60, 20.0, 0.2, 0, 0.1),
    "dispersed, very": (3, 50.0, 2.0, 0, 20.0),
    "dispersed, large": (10**8, 1e7, 0.05, 0, 0.02),
    "dispersed, both shapes large": (3000, 6000.0, 0.0, 0, 4e-4),
    "dispersed, both shapes large, centre": (3000, 3050.0, 0.0, 0, 1e-4),
    "dispersed, barely": (10_030_000, 1e7, 1e-4, 0, 1e-9),
    "dispersed, whole size": (2, 5.0, 0.0, 0, 2.0**-30),
    "beyond the range, tiny rate": (5, 1e-300, 30.0, 0, 0),
    "beyond the range, huge rate": (10**12 + 10**7, 1e12, 1e-6, 0, 0),
    "beyond the range, none of an absurd rate": (0, 1e130, 1.0, 0, 0),
    "beyond the range, huge sigma": (1000, 1e12, 30.0, 0, 0),
}


def random_case(seed):
    rng = np.random.default_rng(seed)
    rate = 10 ** rng.uniform(-3, 7)
    sigma = rng.uniform(0, 3) if seed % 2 else min(3, 10 ** rng.uniform(-2, 1) / np.sqrt(rate))
    shift = 10 ** rng.uniform(-3, 7) if seed % 3 == 1 else 0
    dispersion = 10 ** rng.uniform(-10, 1) if seed % 3 == 2 else 0
    drawn = rate * np.exp(3 * sigma * rng.normal()) + shift
    count = drawn + 5 * rng.normal() * np.sqrt(1 + drawn + dispersion * drawn**2)
    return max(0, int(count)), rate, sigma, shift, dispersion


CASES |= {f"random {seed}": random_case(seed) for seed in range(24)}


@pytest.mark.parametrize("name", CASES)
def test_probabilities_match_high_precision_integrals(name):
    k, rate, sigma, shift, dispersion = CASES[name]
    mu = np.log(rate)
    d = (
        NegativeBinomialLogNormal(mu, sigma, dispersion)
        if dispersion
        else PoissonLogNormal(mu, sigma, shift)
    )
    # Above the stated range, the rounding of exp(mu) alone moves a tail by more than 1e-9.
    tolerance = 1e-9 if rate <= 1e7 else 1e-8

    def exact(kind):
        return log_probability(kind, k, mu, sigma, shift, dispersion)

    log_pmf = float(exact("pmf"))
    assert d.logpmf(k) == pytest.approx(log_pmf, rel=1e-13, abs=tolerance)
    assert d.pmf(k) == pytest.approx(np.exp(log_pmf), rel=tolerance, abs=1e-305)
    smaller, larger = ("cdf", "sf") if d.cdf(k) < 0.5 else ("sf", "cdf")
    tail = float(mp.exp(exact(smaller)))
    assert getattr(d, smaller)(k) == pytest.approx(tail, rel=tolerance, abs=1e-305)
    assert getattr(d, larger)(k) == pytest.approx(1 - tail, rel=tolerance)


def test_the_reference_agrees_with_a_closed_form_and_with_itself():
    known_rate = mp.exp(log_probability("cdf", 7, 2, 0))
    assert abs(known_rate / mp.gammainc(8, mp.exp(2), regularized=True) - 1) < 1e-12
    total = sum(mp.exp(log_probability("pmf", k, 0.3, 1.0, 0.5)) for k in range(3))
    assert abs(total + mp.exp(log_probability("sf", 2, 0.3, 1.0, 0.5)) - 1) < 1e-12
