"""A likelihood in the HEP Statistics Serialization Standard (HS3) 0.2, as ROOT reads it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polon._version import __version__
from polon.exports.likelihood import Channel, Dialect, Likelihood, Parameter, Sample, likelihood_of
from polon.exports.names import distinct, identifier

Json = dict[str, Any]

_HS3 = Dialect("mu", identifier, identifier)
# Each bin has a sample that is as long as its channel, so longer channels are cut into pieces.
_MOST_BINS = 100
_PDF, _DATA = "simPdf", "obsData"


def as_hs3(result: Any, **options: Any) -> Json:
    likelihood = likelihood_of(result, _HS3, **options)
    channels, poi = _pieces(likelihood), likelihood.poi
    nuisances = [each._replace(name=_alpha(each.name)) for each in likelihood.nuisances]
    # The centres of the constraints. RooStats moves them for its Asimov data and its toys, and
    # silently gives wrong expected limits if they are not declared.
    centres = [
        Parameter(f"nom_{p.name}", 0.0, min(p.low, 0) - 10, max(p.high, 0) + 10) for p in nuisances
    ]
    groups = {
        "parameters_of_interest": [poi],
        "nuisance_parameters": nuisances,
        "global_observables": centres,
    }
    domains = [_domain(f"{likelihood.name}_{key}", each) for key, each in groups.items() if each]
    values = [{"name": each.name, "value": each.start} for each in (poi, *nuisances)]
    values += [{"name": each.name, "value": each.start, "const": True} for each in centres]
    farthest = {each.name: max(-each.low, each.high) for each in likelihood.nuisances}
    names = [each.name for each in channels]
    models = [f"model_{each}" for each in names]
    name, index = likelihood.name, {"index_cat": "channelCat", "indices": [*range(len(names))]}
    return {
        "metadata": {
            "hs3_version": "0.2",
            "packages": [{"name": "polon", "version": __version__}],
            "description": " ".join(likelihood.notes),
        },
        "distributions": [_distribution(each, farthest) for each in channels],
        "data": [
            {
                "name": f"{_DATA}_{each.name}",
                "type": "binned",
                "axes": _axes(each),
                "contents": each.observed.tolist(),
            }
            for each in channels
        ],
        "likelihoods": [
            {"name": name, "distributions": models, "data": [f"{_DATA}_{each}" for each in names]}
        ],
        "domains": [_domain("default_domain", [poi, *nuisances, *centres]), *domains],
        "parameter_points": [{"name": "default_values", "parameters": values}],
        "analyses": [
            {
                "name": name,
                "likelihood": name,
                "parameters_of_interest": [poi.name],
                "domains": [each["name"] for each in domains],
            }
        ],
        # ROOT joins the channels by these, under the names that HistFactory's users know.
        "misc": {
            "ROOT_internal": {
                "ModelConfigs": {
                    name: {"mcName": "ModelConfig", "pdfName": _PDF, "combined_data_name": _DATA}
                },
                "combined_datasets": {_DATA: index | {"labels": names}},
                "combined_distributions": {
                    _PDF: index | {"labels": names, "distributions": models}
                },
            }
        },
    }


def _alpha(name: str) -> str:
    """HistFactory's name for the parameter of a systematic."""
    return f"alpha_{name}"


def _pieces(likelihood: Likelihood) -> list[Channel]:
    cuts = [
        (channel, start)
        for channel in likelihood.channels
        for start in range(0, len(channel.bins), _MOST_BINS)
    ]
    names = [f"{c.name}_from_bin{c.bins[start]}" if start else c.name for c, start in cuts]
    return [
        channel.within(slice(start, start + _MOST_BINS), name)
        for (channel, start), name in zip(cuts, distinct(names, str), strict=True)
    ]


def _axes(channel: Channel) -> list[Json]:
    """An axis that counts the bins from zero, as masks leave gaps in the spectrum's own."""
    size = len(channel.bins)
    return [{"name": f"obs_x_{channel.name}", "min": 0.0, "max": float(size), "nbins": size}]


def _domain(name: str, parameters: list[Parameter]) -> Json:
    axes = [{"name": each.name, "min": each.low, "max": each.high} for each in parameters]
    return {"name": name, "type": "product_domain", "axes": axes}


def _distribution(channel: Channel, farthest: Mapping[str, float]) -> Json:
    parts = [part for each in channel.samples for part in _with_one_factor(each, channel)]
    return {
        "name": f"model_{channel.name}",
        "type": "histfactory_dist",
        "axes": _axes(channel),
        "samples": [_sample(each) for part in parts for each in _lifted(part, farthest)],
    }


def _with_one_factor(sample: Sample, channel: Channel) -> Iterator[Sample]:
    """A factor applies to a whole sample. If the bins' factors differ, each bin is a sample."""
    if all((rows == rows[:, :1]).all() for rows in sample.factors.values()):
        yield sample
        return
    for place, is_own in enumerate(np.eye(len(channel.bins))):
        counts = sample.counts * is_own
        shapes = {name: rows * is_own for name, rows in sample.shapes.items()}
        yield Sample(
            f"{sample.name}_bin{channel.bins[place]}",
            counts,
            {name: rows[:, [place]] for name, rows in sample.factors.items()},
            {name: rows for name, rows in shapes.items() if (rows != counts).any()},
        )


def _lifted(sample: Sample, farthest: Mapping[str, float]) -> Iterator[Sample]:
    """ROOT cuts a sample whose shape varies off at zero, which would erase a dip.

    So such a sample is lifted above zero, and a second one takes the lift away again. The signal is
    left as it is if it is positive, since only its far tails can be cut off.
    """
    is_positive_signal = sample.multiplier is not None and (sample.counts >= 0).all()
    reach = sum(
        farthest[key] * abs(rows - sample.counts).max(0) for key, rows in sample.shapes.items()
    )
    lift = np.maximum(reach - sample.counts, 0.0)
    if not sample.shapes or is_positive_signal or not lift.any():
        yield sample
        return
    shapes = {name: rows + lift for name, rows in sample.shapes.items()}
    yield replace(sample, counts=sample.counts + lift, shapes=shapes)
    yield replace(sample, name=f"{sample.name}_lift", counts=-lift, shapes={})


def _sample(sample: Sample) -> Json:
    def constrained(name: str, kind: str, data: Json) -> Json:
        return {
            "name": name,
            "type": kind,
            "parameter": _alpha(name),
            "constraint": "Gauss",
            "data": data,
        }

    modifiers = []
    if (multiplier := sample.multiplier) is not None:
        if multiplier != _HS3.poi:
            # A normfactor has no constraint of its own. This factor of 1 gives it one.
            modifiers.append(constrained(multiplier, "normsys", {"lo": 1.0, "hi": 1.0}))
            multiplier = _alpha(multiplier)
        modifiers.append({"name": multiplier, "type": "normfactor", "parameter": multiplier})
    for name, rows in sample.factors.items():
        low, high = rows[:, 0].tolist()
        # Within ±1σ a polynomial stands in for the exponential, and does so well only up to a
        # factor of e. So a steeper factor of the background is made of several.
        steps = 1 if sample.multiplier else math.ceil(abs(math.log(high)))
        if steps:
            data = {"lo": low ** (1 / steps), "hi": high ** (1 / steps)}
            modifiers += [constrained(name, "normsys", data) for _ in range(steps)]
    for name, rows in sample.shapes.items():
        data = {"lo": {"contents": rows[0].tolist()}, "hi": {"contents": rows[1].tolist()}}
        modifiers.append(constrained(name, "histosys", data))
    return {
        "name": sample.name,
        "data": {"contents": sample.counts.tolist()},
        "modifiers": modifiers,
    }
