"""How often the test for shared events raises a false alarm, and how often it finds an overlap.

All spectra are simulated. With --spectra, the events of real spectra are also split at random into
two categories, which are then independent and share all of their real structure.

    python analyses/studies/shared_events.py --toys 2000
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from polon import InputError
from polon.spectra import Spectrum, as_spectrum, find_overlaps

Draw = Callable[[np.random.Generator], list[Spectrum]]
EDGES = np.linspace(100, 160, 61)


def falling(events: float, edges: np.ndarray = EDGES, scale: float = 40) -> np.ndarray:
    shape = -np.diff(np.exp(-(edges - edges[0]) / scale))
    return events * shape / shape.sum()


def peak(events: float, width: float, mass: float = 125) -> np.ndarray:
    return events * np.diff(ndtr((EDGES - mass) / width))


def poisson(rates: list[np.ndarray], edges: np.ndarray = EDGES) -> Draw:
    return lambda rng: [Spectrum(edges, rng.poisson(each)) for each in rates]


def filled(masses: np.ndarray, edges: np.ndarray, weights: np.ndarray | None = None) -> Spectrum:
    variances = None if weights is None else np.histogram(masses, edges, weights=weights**2)[0]
    return Spectrum(edges, np.histogram(masses, edges, weights=weights)[0], variances)


def events(rng: np.random.Generator, mean: int = 5000) -> np.ndarray:
    return 90 + rng.exponential(40, rng.poisson(mean))


def independent() -> Iterator[tuple[str, Draw]]:
    smooth = falling(1e4)
    yield "smooth", poisson([smooth, smooth / 3])
    yield "a strong peak", poisson([smooth + peak(1e5, 1.7)] * 2)
    yield "a peak one bin wide", poisson([smooth + peak(300, 0.3)] * 2)
    yield "a threshold and a step", poisson([smooth * np.repeat([0, 1, 0.5], [11, 26, 23])] * 2)
    ripple = np.random.default_rng(0).normal(size=60) * np.sqrt(smooth)
    yield "a ripple as large as the noise", poisson([smooth + ripple] * 2)
    yield "30 events", poisson([falling(30)] * 2)
    yield "six isolated bins", poisson([5.0 * (np.arange(60) % 10 == 4)] * 2)
    yield "counts from 10⁶ to 0", poisson([falling(5e6, scale=3)] * 2)
    yield "15 bins", poisson([falling(1e4, EDGES[::4])] * 2, EDGES[::4])
    yield "12 categories", poisson([smooth / size + peak(300, 1) for size in range(1, 13)])

    def weighted(rng: np.random.Generator) -> list[Spectrum]:
        return [filled(m, EDGES, rng.lognormal(0, 1.5, m.size)) for m in (events(rng), events(rng))]

    def overstated(rng: np.random.Generator) -> list[Spectrum]:
        return [Spectrum(EDGES, n, 4.0 * n) for n in rng.poisson(smooth, (2, 60))]

    def predicted(rng: np.random.Generator, rounded: bool = False) -> list[Spectrum]:
        rate = falling(10 ** rng.uniform(1, 7), scale=rng.uniform(3, 100))
        rate += peak(10 ** rng.uniform(1, 7), 10 ** rng.uniform(-0.5, 1), rng.uniform(105, 155))
        rates = [rate * share for share in (1, rng.choice([1, 0.5]))]
        return [Spectrum(EDGES, np.rint(each) if rounded else each) for each in rates]

    yield "weights that vary widely", weighted
    yield "errors overstated twice", overstated
    yield "expected counts, without fluctuations", predicted
    yield "the same, rounded", partial(predicted, rounded=True)


def overlapping(edges: np.ndarray) -> Iterator[tuple[str, Draw]]:
    def reweighted(rng: np.random.Generator) -> list[Spectrum]:
        m = events(rng)
        return [filled(m, edges), *(filled(m, edges, rng.normal(1, 0.2, m.size)) for _ in "ud")]

    def parts(rng: np.random.Generator) -> list[Spectrum]:
        counts = rng.poisson(falling(1e3, edges), (10, edges.size - 1))
        return [Spectrum(edges, each) for each in (counts.sum(axis=0), *counts)]

    def subset(share: float) -> Draw:
        def draw(rng: np.random.Generator) -> list[Spectrum]:
            m = events(rng)
            return [filled(m, edges), filled(m[rng.random(m.size) < share], edges)]

        return draw

    def rescaled(change: float) -> Draw:
        def draw(rng: np.random.Generator) -> list[Spectrum]:
            m = events(rng)
            return [filled(m * scale, edges) for scale in (1, 1 + change, 1 - change)]

        return draw

    yield "weights varied by 20%", reweighted
    yield "the sum beside its ten parts", parts
    yield from ((f"a subset of {share:.0%}", subset(share)) for share in (0.7, 0.5, 0.3, 0.1))
    yield from ((f"the mass scale ± {size:.1%}", rescaled(size)) for size in (0.002, 0.01, 0.02))


def split(spectrum: Spectrum) -> Draw:
    def draw(rng: np.random.Generator) -> list[Spectrum]:
        part = rng.binomial(spectrum.counts.astype(int), rng.uniform(0.2, 0.5))
        return [Spectrum(spectrum.edges, each) for each in (part, spectrum.counts - part)]

    return draw


def alarms(draw: Draw, toys: int, rng: np.random.Generator) -> int:
    named = ({str(i): each for i, each in enumerate(draw(rng))} for _ in range(toys))
    return sum(bool(find_overlaps(spectra)) for spectra in named)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--toys", type=int, default=2000, help="for each independent case")
    parser.add_argument("--spectra", type=Path, help="a folder of real spectra, as CSV")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, few = np.random.default_rng(options.seed), max(options.toys // 20, 1)

    print("False alarms")
    for name, draw in independent():
        print(f"  {name:40} {alarms(draw, options.toys, rng)} of {options.toys}", flush=True)
    many = poisson([falling(1e3) + peak(100, 1)] * 100)
    print(f"  {'100 categories':40} {alarms(many, few, rng)} of {few}")
    for path in sorted(options.spectra.glob("*.csv")) if options.spectra else ():
        try:
            spectrum = as_spectrum(path)
        except InputError:
            continue  # a list of events
        if spectrum.variances is None:
            print(f"  {path.name:40} {alarms(split(spectrum), few, rng)} of {few}", flush=True)

    print(f"Overlaps found, of {few}, with 30, 60 and 240 bins")
    for cases in zip(
        *(overlapping(np.linspace(100, 160, n + 1)) for n in (30, 60, 240)), strict=True
    ):
        shares = " ".join(f"{alarms(draw, few, rng) / few:5.0%}" for _, draw in cases)
        print(f"  {cases[0][0]:40} {shares}", flush=True)


if __name__ == "__main__":
    main()
