"""A likelihood as a HistFactory workspace for pyhf."""

from typing import Any

import numpy as np

from polon._arrays import Floats
from polon.exports.likelihood import Channel, Dialect, Sample, likelihood_of
from polon.exports.names import path_part

Json = dict[str, Any]

# `pyhf json2xml` names a file after each channel, and takes "lumi" for HistFactory's own parameter.
# pyhf evaluates every sample in every bin, so a sample for each bin would make it very slow.
_PYHF = Dialect("mu", path_part, str, reserved=("lumi",), by_bin=False)


def as_workspace(
    result: Any, *, poi: str | None = None, name: str | None = None, **place: Any
) -> Json:
    """The pyhf workspace. ``mu`` is bounded at zero, which pyhf's q̃ takes for granted."""
    # Released programs know the modes of the default workspace by their plain names.
    is_default = poi is None and name is None
    likelihood = likelihood_of(
        result, _PYHF, poi=poi, name=name, tags_modes=not is_default, **place
    )
    # pyhf's p-value of an excess needs mu = 1 within the bounds, whatever that stands for.
    mu = likelihood.poi._replace(high=max(likelihood.poi.high, 1.0))
    parameters = [
        {"name": each.name, "bounds": [[each.low, each.high]], "inits": [each.start]}
        for each in (mu, *likelihood.nuisances)
    ]
    channels = likelihood.channels
    return {
        "version": "1.0.0",
        "channels": [{"name": each.name, "samples": _samples(each)} for each in channels],
        "observations": [{"name": each.name, "data": each.observed.tolist()} for each in channels],
        "measurements": [
            {
                "name": likelihood.name + "_asimov" * likelihood.model.is_asimov,
                "config": {"poi": _PYHF.poi, "parameters": parameters},
            }
        ],
    }


def _samples(channel: Channel) -> list[Json]:
    """pyhf multiplies by no constrained parameter, so spurious signals keep their shape."""
    samples, spurious = [], {}
    for each in channel.samples:
        if each.multiplier is None or each.multiplier == _PYHF.poi:
            samples.append(each)
        else:
            spurious[each.multiplier] = np.array([-each.counts, each.counts])
    if spurious:
        samples.append(Sample("spurious", np.zeros(len(channel.bins)), shapes=spurious))
    return list(map(_sample, samples))


def _sample(sample: Sample) -> Json:
    modifiers: list[Json] = []
    if sample.multiplier:
        modifiers.append({"name": sample.multiplier, "type": "normfactor", "data": None})
    modifiers += [_normsys(name, rows) for name, rows in sample.factors.items()]
    modifiers += [_histosys(name, rows) for name, rows in sample.shapes.items()]
    return {"name": sample.name, "data": sample.counts.tolist(), "modifiers": modifiers}


def _normsys(name: str, rows: Floats) -> Json:
    low, high = rows[:, 0].tolist()
    return {"name": name, "type": "normsys", "data": {"hi": high, "lo": low}}


def _histosys(name: str, rows: Floats) -> Json:
    low, high = rows.tolist()
    return {"name": name, "type": "histosys", "data": {"hi_data": high, "lo_data": low}}
