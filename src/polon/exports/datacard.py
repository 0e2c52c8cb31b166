"""A likelihood as a text datacard for CMS's Combine (CMS, Comput. Softw. Big Sci. 8 (2024) 19).

Each bin of the spectrum is a counting bin of the card. There an ``lnN`` line is exactly a mode of
the log-normal background, which Combine's shape morphing would only approximate.
"""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from polon._errors import InputError, memory_advice
from polon._output import PathLike, atomic_path, refuse_to_overwrite
from polon.exports.likelihood import Channel, Dialect, Likelihood, Sample, likelihood_of
from polon.exports.names import identifier
from polon.exports.signed import is_unedited, signed
from polon.hunt.results import BackgroundResult, FitResult, ScanResult
from polon.hunt.results.parts import spectra_of


def _bin_name(name: str) -> str:
    # combineCards.py joins a bin and a process with "AND", and splits them there again.
    return identifier(name).replace("AND", "And")


_COMBINE = Dialect("r", _bin_name, identifier, reserved=("MH", "ONE"))
# Combine bounds the parameter of an lnN line at ± this, unless a param line says otherwise.
_LNN_BOUND = 7.0
# HistFactory's smooth stand-in for |θ|, with @ for θ.
_SMOOTH_ABS = "(abs(@)<1?@*@*(15-@*@*(10-3*@*@))/8:abs(@))"


class _Process(NamedTuple):
    """A column of the card: one sample in one bin, as its ``rate`` times any ``formula``."""

    bin: str
    sample: Sample
    rate: float
    formula: str
    parameters: list[str]


@memory_advice()
def write_datacard(
    result: FitResult | BackgroundResult | ScanResult,
    directory: PathLike,
    *,
    mass: float | None = None,
    width: float | None = None,
    poi: str | None = None,
    name: str | None = None,
) -> Path:
    """Write the likelihood as a Combine datacard, which needs no other file.

    The card's first lines say what ``r`` means, and give the commands to run. An earlier card is
    replaced, unless it has been edited.

    Args:
        result: From ``fit``, ``fit_background``, ``scan`` or ``load``. A blind result gives Asimov
            data without a signal in place of the counts.
        directory: The folder, which is made if need be.
        mass: For a scan, the mass to export.
        width: For a scan of several widths, the width to export.
        poi: What ``r`` stands for: "cross_section", "signal_strength" or "events". By default it
            is 1 for a signal of the fitted size, which is of no use in a combination.
        name: A prefix for the bins, to tell them from those of another result.

    Returns:
        The path of ``datacard.txt``. A scan's card has the mass in its name, and any given width,
        as in ``datacard_125.txt``.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     polon.write_datacard(polon.higgs(), folder).name
        'datacard.txt'
    """
    if not isinstance(directory, str | os.PathLike):
        raise InputError(f"Give the path of a folder, not a {type(directory).__name__}.")
    likelihood = likelihood_of(result, _COMBINE, poi=poi, name=name, mass=mass, width=width)
    path = datacard_path(Path(directory), mass, width)
    inputs = [each.path for each in spectra_of(result).values() if each.path]
    refuse_if_in_the_way(path, inputs)
    with atomic_path(path) as scratch:
        scratch.write_bytes(signed("".join(f"{line}\n" for line in _lines(likelihood, path.name))))
    return path


def place_suffix(mass: float | None, width: float | None) -> str:
    """What tells the files of a scan's masses apart."""
    return "".join(f"_{float(each):.10g}" for each in (mass, width) if each is not None)


def datacard_path(folder: Path, mass: float | None, width: float | None) -> Path:
    return folder / f"datacard{place_suffix(mass, width)}.txt"


def refuse_if_in_the_way(path: Path, inputs: Sequence[PathLike]) -> None:
    refuse_to_overwrite(path, inputs)
    try:
        if path.parent.exists() and not path.parent.is_dir():
            raise InputError(f"{path.parent} is a file; give a folder for the datacard.")
        is_foreign = os.path.lexists(path) and not is_unedited(path)
    except InputError:
        raise
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write {path}: {cause}. Choose another folder.") from error
    if is_foreign:
        raise InputError(
            f"{path} was not written by polon, or has been edited, and would be lost. Move it, or "
            "choose another folder."
        )


def _lines(likelihood: Likelihood, file: str) -> Iterator[str]:
    bins = [
        channel.within(slice(place, place + 1), f"{channel.name}_bin{number}")
        for channel in likelihood.channels
        for place, number in enumerate(channel.bins)
    ]
    columns = [process for each in bins for process in _processes(each)]
    names = list(dict.fromkeys(["signal", *(each.sample.name for each in columns)]))
    bounds = f"--rMin 0 --rMax {likelihood.poi.high:.4g}"
    for note in likelihood.notes:
        yield f"# {' '.join(note.split())}"
    yield f"#   combine -M Significance {file} {bounds}"
    yield f"#   combine -M AsymptoticLimits {file} {bounds} --strictBounds --rAbsAcc 0"
    yield from ("imax *", "jmax *", "kmax *")
    # Without this line Combine multiplies the bins' probabilities, and many of them underflow.
    yield "shapes * * FAKE"
    yield from _aligned(
        [
            ["bin", *(each.name for each in bins)],
            ["observation", *(_number(each.observed[0]) for each in bins)],
        ]
    )
    factors = {
        each.name: cells
        for each in likelihood.nuisances
        if set(cells := [_kappa(column.sample, each.name) for column in columns]) != {"-"}
    }
    yield from _aligned(
        [
            ["bin", *(each.bin for each in columns)],
            ["process", *(each.sample.name for each in columns)],
            ["process", *(str(names.index(each.sample.name)) for each in columns)],
            ["rate", *(_number(each.rate) for each in columns)],
            *([f"{name} lnN", *cells] for name, cells in factors.items()),
        ]
    )
    for each in likelihood.nuisances:
        # The fit without a signal pays Z² in all, so it moves no parameter by more than Z.
        needed = abs(each.start) + abs(likelihood.model.local_z)
        if each.name not in factors or needed > _LNN_BOUND:
            bound = math.ceil(max(needed + 1, _LNN_BOUND))
            yield f"{each.name} param 0 1 [-{bound},{bound}]"
    for column in columns:
        if column.formula:
            where = column.bin, column.sample.name
            yield (
                f"{'_'.join(where)}_{likelihood.tag} rateParam {' '.join(where)} "
                f"{column.formula} {','.join(column.parameters)}"
            )


def _processes(one_bin: Channel) -> Iterator[_Process]:
    """The card's columns.

    Combine has no line for a change that adds events, so such changes are written as formulae.
    """
    for sample in one_bin.samples:
        count = float(sample.counts[0])
        changes = {name: rows[:, 0] - count for name, rows in sample.shapes.items()}
        changes = {name: each for name, each in changes.items() if each.any()}
        # Combine drops a process whose rate is zero, even if its formula is not.
        rate = count or max((float(abs(each).max()) for each in changes.values()), default=0.0)
        if not rate and sample.name != "background":
            continue
        terms, parameters = [_number(count / rate) if rate else "1"], list(changes)
        for place, (down, up) in enumerate(changes.values()):
            terms.append(f"{(up - down) / (2 * rate):+.10g}*@{place}")
            # The modes are symmetric, but for rounding.
            if abs(up + down) > 1e-9 * (abs(up - down) + abs(count)):
                terms.append(
                    f"{(up + down) / (2 * rate):+.10g}*{_SMOOTH_ABS.replace('@', f'@{place}')}"
                )
        formula = f"({''.join(terms)})" if changes else ""
        if sample.multiplier not in (None, _COMBINE.poi):
            parameters = list(dict.fromkeys([*parameters, str(sample.multiplier)]))
            theta = f"@{parameters.index(str(sample.multiplier))}"
            formula = f"{theta}*{formula}" if formula else theta
        yield _Process(one_bin.name, sample, rate, formula, parameters)


def _kappa(sample: Sample, name: str) -> str:
    if name not in sample.factors:
        return "-"
    down, up = sample.factors[name][:, 0]
    if not math.isclose(down * up, 1, rel_tol=1e-12):
        return f"{_number(down)}/{_number(up)}"
    return "-" if _number(up) == "1" else _number(up)


def _number(value: Any) -> str:
    return f"{value:.12g}"


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield " ".join(map(str.ljust, row, widths)).rstrip()
