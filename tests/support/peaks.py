"""Simulated spectra with closed-form expectations, for the tests of the bump hunt."""

import numpy as np
from scipy.special import ndtr

EDGES = np.linspace(100, 160, 61)
WINDOW = (120, 130)


def falling(edges=EDGES, scale=1.0):
    """Expected events of an exponential background, about 4,000 per GeV at 125 GeV."""
    return -np.diff(scale * 7600 * 38 * np.exp(-(edges - 100) / 38))


def peak(events, mass=125.0, width=1.5, edges=EDGES):
    return events * np.diff(ndtr((edges - mass) / width))


def counts_of(density, events, edges, nodes=200):
    """Expected counts, from a density's mean at so many nodes in each bin."""
    fine = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(nodes) + 0.5) / nodes
    counts = density(fine).mean(axis=1) * np.diff(edges)
    return counts * events / counts.sum()


def toy(expected, seed=0, edges=EDGES):
    return np.random.default_rng(seed).poisson(expected), edges


def said(result, *words):
    """Whether one of the result's warnings holds all of these words."""
    return any(all(word in warning for word in words) for warning in result.warnings)


def expecting(verb, events, edges=EDGES, **options):
    """A verb's result for expected counts, or for a mapping of (counts, edges) by category."""
    data = events if isinstance(events, dict) else (events, edges)
    return verb(data, expected_counts=True, **options)


def claimed(scan):
    """The masses of the peaks that are above 3σ global and not ambiguous."""
    return sorted(each.mass for each in scan.peaks if each.global_z > 3 and not each.ambiguous)


def codes(result):
    return {each.code for each in result.diagnostics}
