"""Plain readers of datacards and HS3 documents, from the formats' rules, and asymptotic tests."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from iminuit import Minuit
from scipy.special import ndtr, xlogy


class Read(NamedTuple):
    """``expected`` takes the parameters by name. The first of the ``bounds`` is the signal's."""

    observed: np.ndarray
    expected: Callable
    bounds: dict


def smooth_abs(theta):
    return abs(theta) if abs(theta) > 1 else theta**2 * (15 - 10 * theta**2 + 3 * theta**4) / 8


def factor(theta, down, up):
    """Exponential in θ. The tools round off the corner at zero, each in its own way."""
    return np.exp((theta * np.log(up / down) + smooth_abs(theta) * np.log(up * down)) / 2)


def read_datacard(text):
    rows = [line.split() for line in text.splitlines() if not line.startswith("#")]
    (bins, columns), (processes, numbers), (observed,), (rates,) = (
        [row[1:] for row in rows if row[0] == key]
        for key in ("bin", "process", "observation", "rate")
    )
    keys, places = list(zip(columns, processes, strict=True)), list(map(bins.index, columns))
    assert len(set(bins)) == len(bins)
    assert len(set(keys)) == len(keys)
    bounds = {"r": (0, float(re.search(r"--rMax (\S+)", text)[1]))}
    kappas, formulae = {}, []
    for name, kind, *rest in rows:
        if kind == "lnN":
            cells = [[float(each) for each in re.sub("^-$", "1", c).split("/")] for c in rest]
            kappas[name] = np.transpose([c if len(c) == 2 else [1 / c[0], c[0]] for c in cells])
            bounds[name] = (-7, 7)
        elif kind == "param":
            assert rest[:2] == ["0", "1"]
            bounds[name] = tuple(map(float, rest[2].strip("[]").split(",")))
        elif kind == "rateParam":
            python = re.sub(
                r"\((abs[^?]*<1)\?([^:]*):(abs\(@\d+\))\)", r"(\2 if \1 else \3)", rest[2]
            )
            function = eval("lambda x: " + re.sub(r"@(\d+)", r"x[\1]", python))
            formulae.append((keys.index(tuple(rest[:2])), function, rest[3].split(",")))
    is_signal, rates = np.array(numbers, dtype=int) <= 0, np.array(rates, dtype=float)

    def expected(at):
        events = rates * np.where(is_signal, at["r"], 1)
        for name, (down, up) in kappas.items():
            events *= factor(at[name], down, up)
        for column, function, names in formulae:
            events[column] *= function([at[each] for each in names])
        return np.bincount(places, events)

    return Read(np.array(observed, dtype=float), expected, bounds)


def read_hs3(document):
    (analysis,), (likelihood,) = document["analyses"], document["likelihoods"]
    named = {
        key: {each["name"]: each for each in document[key]}
        for key in ("distributions", "data", "domains")
    }
    (point,) = document["parameter_points"]
    fixed = {each["name"] for each in point["parameters"] if each.get("const")}
    axes = [axis for name in analysis["domains"] for axis in named["domains"][name]["axes"]]
    bounds = {a["name"]: (a["min"], a["max"]) for a in axes if a["name"] not in fixed}
    assert list(bounds)[:1] == analysis["parameters_of_interest"]
    assert fixed == {f"nom_{name}" for name in list(bounds)[1:]}
    channels = [named["distributions"][name]["samples"] for name in likelihood["distributions"]]
    constrained = {
        m["parameter"] for c in channels for s in c for m in s["modifiers"] if "constraint" in m
    }
    assert constrained == set(list(bounds)[1:])

    def events_of(sample, at):
        nominal = np.array(sample["data"]["contents"])
        events, scale = nominal, 1.0
        for modifier in sample["modifiers"]:
            theta, data = at[modifier["parameter"]], modifier.get("data")
            if modifier["type"] == "normfactor":
                scale *= theta
            elif modifier["type"] == "normsys":
                scale *= factor(theta, data["lo"], data["hi"])
            else:
                down, up = (data[side]["contents"] - nominal for side in ("lo", "hi"))
                events = events + (theta * (up - down) + smooth_abs(theta) * (up + down)) / 2
        # ROOT cuts a sample with a histosys off at zero.
        return scale * (events if events is nominal else np.maximum(events, 0))

    def expected(at):
        return np.concatenate([sum(events_of(s, at) for s in each) for each in channels])

    observed = np.concatenate([named["data"][name]["contents"] for name in likelihood["data"]])
    return Read(observed, expected, bounds)


def joined(first, second):
    """One name is one parameter, as in every tool's combination."""
    return Read(
        np.append(first.observed, second.observed),
        lambda at: np.append(first.expected(at), second.expected(at)),
        first.bounds | second.bounds,
    )


def lowest(read, signal=None, centres=0.0):
    """−2 log L at its minimum, and the parameters there."""

    def cost(x):
        rate = np.maximum(read.expected(dict(zip(read.bounds, x, strict=True))), 1e-12)
        terms = rate - read.observed + xlogy(read.observed, read.observed / rate)
        return 2 * terms.sum() + np.square(x[1:] - centres).sum()

    most = next(iter(read.bounds.values()))[1]
    minuit = Minuit(
        cost, [most / 10 if signal is None else signal] + [0.0] * (len(read.bounds) - 1)
    )
    minuit.limits, minuit.errors, minuit.strategy = list(read.bounds.values()), 0.1, 0
    minuit.errors[0], minuit.fixed[0] = most / 100, signal is not None
    minuit.migrad()
    return minuit.fval, np.array(minuit.values)


def significance(read):
    return np.sqrt(max(lowest(read, 0.0)[0] - lowest(read)[0], 0))


def z_and_cls(read, signals):
    """Z from q₀, and CLs from q̃ at some signals (Cowan et al., Eur. Phys. J. C 71 (2011) 1554)."""
    (best, _), (null, x) = lowest(read), lowest(read, 0.0)
    asimov = read._replace(observed=read.expected(dict(zip(read.bounds, x, strict=True))))
    found = []
    for signal in signals:
        q, q_asimov = lowest(read, signal)[0] - best, lowest(asimov, signal, x[1:])[0]
        t = np.sqrt(q) if q < q_asimov else (q + q_asimov) / (2 * np.sqrt(q_asimov))
        found.append(ndtr(-t) / ndtr(np.sqrt(q_asimov) - t))
    return np.sqrt(max(null - best, 0)), found
