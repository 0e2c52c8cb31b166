"""The one checked path from whatever a user has to spectra."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from numpy.typing import ArrayLike

from polon._errors import InputError
from polon.spectra.arrays import holds_columns, read_array
from polon.spectra.binned import Binned, is_empty, to_spectrum
from polon.spectra.formats.files import read_file
from polon.spectra.formats.root import is_root_object, read_root_object
from polon.spectra.formats.root_trees import is_branch, is_tree, read_branch, read_tree
from polon.spectra.formats.uhi import is_uhi, read_uhi
from polon.spectra.histograms import is_histogram, is_stack, read_histogram, read_pair, unstacked
from polon.spectra.limits import check_category_count
from polon.spectra.messages import CHECK_FILLED, listing, naming, quoted
from polon.spectra.request import Request
from polon.spectra.spectrum import Spectrum


def as_spectra(
    data: Any,
    *,
    range: Sequence[float] | None = None,
    bins: int | ArrayLike | None = None,
    column: str | int | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    weight: str | int | None = None,
    expected_counts: bool = False,
    missing: str | None = None,
) -> dict[str, Spectrum]:
    """Checked spectra by category name; a single spectrum has the name "".

    Args:
        data: A histogram (hist, boost-histogram, uproot or any UHI plottable), a
            ``(counts, edges)`` pair, an array of unbinned values, a data frame, a tree, a
            ``Spectrum``, a path such as ``"table.csv"`` or ``"file.root:dir/name"``, a
            ``hist.Stack``, or a mapping from category names to any of these. It is never changed.
        range: Keep the whole bins between these two values, or bin unbinned values there.
        bins: A number of equal bins, or their edges. Binned input is merged into them.
        column: The name, or the number from 1, of a column, branch or HEPData variable.
        columns: The column that has each role, as in ``{"low": "Elow", "count": "N"}``. The
            roles for bins are ``low``, ``high``, ``centre``, ``width``, ``count``, ``error`` and
            ``variance``; those for events are ``value`` and ``weight``. None in place of a name
            keeps a width, error, variance or weight from being used. Roles that are not stated
            are taken from names and values, where these settle them.
        weight: The column, branch or field that holds each event's weight.
        expected_counts: Take the values as a prediction of Poisson counts: they need not be
            whole numbers, and any variances are set aside.
        missing: What a bin is that a table omits, or whose value is "-", blank or NaN: "empty"
            for one without events, or "masked" for one that is left out of every fit.

    Returns:
        The spectra. Each one's ``source`` says which column was read as what, and its ``notes``
        what was left out or assumed.

    Raises:
        InputError: The input cannot be read, does not hold counts, or leaves a role open.
        MissingExtraError: The file's format needs a library that is not installed.
    """
    request = Request.checked(
        range, bins, column, columns, weight, expected_counts, missing=missing
    )
    return read_spectra(data, request)


def as_spectrum(
    data: Any,
    *,
    range: Sequence[float] | None = None,
    bins: int | ArrayLike | None = None,
    column: str | int | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    weight: str | int | None = None,
    expected_counts: bool = False,
    missing: str | None = None,
) -> Spectrum:
    """Exactly one checked spectrum; the arguments are those of ``as_spectra``."""
    found = as_spectra(
        data,
        range=range,
        bins=bins,
        column=column,
        columns=columns,
        weight=weight,
        expected_counts=expected_counts,
        missing=missing,
    )
    if len(found) > 1:
        raise InputError(
            f"One spectrum is needed here, but the input has the categories {listing(found)}. "
            "Pick one, or sum them."
        )
    return next(iter(found.values()))


def read_spectra(data: Any, request: Request) -> dict[str, Spectrum]:
    """``as_spectra`` for options that are checked already."""
    spectra = _spectra(data, request)
    if not request.may_be_empty and all(map(is_empty, spectra.values())):
        raise InputError(f"Every category is empty, so there is nothing to fit. {CHECK_FILLED}")
    return spectra


def holds_categories(data: Any, request: Request) -> bool:
    """Whether ``data`` maps names to inputs, and is not one input that acts as a mapping."""
    return isinstance(data, Mapping) and not (
        is_uhi(data)
        or is_branch(data)
        or is_tree(data)
        or is_root_directory(data)
        or holds_columns(data, request)
    )


def is_root_directory(data: Any) -> bool:
    """Whether ``data`` is a file or a directory that uproot has opened."""
    return hasattr(type(data), "classnames")


def _spectra(data: Any, request: Request) -> dict[str, Spectrum]:
    data = unstacked(data) if is_stack(data) else data
    if holds_categories(data, request):
        return _categories(data, request)
    spectra = {}
    with naming(os.fsdecode(data) if isinstance(data, str | os.PathLike) else ""):
        found = _read(data, request)
        for name, binned in found.items():
            with naming(name and f"Category {quoted(name)}"):
                spectra[name] = to_spectrum(binned, _for_one_of(len(found), request))
    return spectra


def _categories(inputs: Mapping[Any, Any], request: Request) -> dict[str, Spectrum]:
    if not inputs:
        raise InputError("The mapping is empty; give at least one category.")
    check_category_count(len(inputs))
    spectra: dict[str, Spectrum] = {}
    for key, data in inputs.items():
        with naming(str(key) and f"Category {quoted(key)}"):
            for inner, spectrum in _spectra(data, _for_one_of(len(inputs), request)).items():
                name = "/".join(part for part in (str(key), inner) if part)
                if name in spectra:
                    raise InputError("Another category has the same name; give each its own.")
                spectra[name] = spectrum
        check_category_count(len(spectra))
    return spectra


def _for_one_of(categories: int, request: Request) -> Request:
    return replace(request, may_be_empty=True) if categories > 1 else request


def _read(data: Any, request: Request) -> dict[str, Binned]:
    if isinstance(data, str | os.PathLike):
        return read_file(os.fsdecode(data), request)
    if isinstance(data, Spectrum):
        request.refuse_columns()
        return {"": Binned(**{f.name: getattr(data, f.name) for f in fields(data)}, checked=True)}
    if is_branch(data):
        return {"": read_branch(data, request)}
    if is_tree(data):
        return {"": read_tree(data, request)}
    if is_root_directory(data):
        raise InputError(
            f"This is a ROOT directory; give one of {listing(data.keys(cycle=False))}."
        )
    if is_uhi(data):
        request.refuse_columns()
        return read_uhi(data)
    if is_histogram(data):
        request.refuse_columns()
        return read_histogram(data)
    if is_root_object(data):
        return read_root_object(data, request)
    if isinstance(data, tuple | list) and data and not _is_scalar(data[0]):
        if len(data) == 2 and not any(_is_scalar(part) or is_histogram(part) for part in data):
            request.refuse_columns()
            return {"": read_pair(*data)}
        raise InputError(
            "A tuple or list must be (counts, edges), as numpy.histogram returns it, or unbinned "
            'values. Give several spectra as a mapping, such as {"central": h1, "forward": h2}.'
        )
    if _is_scalar(data) and is_histogram(getattr(data, "histogram", None)):
        raise InputError(f"A {type(data).__name__} is not a spectrum. Give its .histogram.")
    if _is_scalar(data):
        raise InputError(
            f"A {type(data).__name__} is not a spectrum. Give a histogram, a (counts, edges) "
            "pair, an array of unbinned values, the path of a file, or a mapping of these."
        )
    return {"": read_array(data, request)}


def _is_scalar(thing: Any) -> bool:
    sized = hasattr(thing, "__len__") and getattr(thing, "ndim", 1) != 0
    return not sized and not is_histogram(thing)
