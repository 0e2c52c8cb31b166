"""What any result says of itself, before it is set as text or as HTML."""

from typing import Any

from polon.hunt.results.parts import spectra_of
from polon.report.kind import Kind, Row
from polon.report.kinds import kind_named
from polon.report.rows.inputs import input_rows


def kind_of(result: Any) -> Kind:
    return kind_named(result.kind)


def conclusion(result: Any) -> str:
    """The outcome in one sentence. A result that is not valid says so first."""
    text = kind_of(result).conclusion(result)
    return f"{text[0].upper()}{text[1:]}."


def answer_rows(result: Any) -> list[Row]:
    """The numbers that lead the summary. The last row is the validity."""
    validity = "yes" if result.valid else "NO: see the warnings"
    return [*kind_of(result).rows(result), ("Valid", validity)]


def detail_rows(result: Any) -> list[Row]:
    """The other numbers, and then what was read."""
    kind = kind_of(result)
    model = kind.model(result)
    return [*kind.details(result), *(input_rows(model) if model is not None else ())]


def input_paths(result: Any) -> list[str]:
    """The files that the result was made from, which no output may replace."""
    kind = kind_of(result)
    model = kind.model(result)
    spectra = spectra_of(model).values() if model is not None else ()
    return [*(spectrum.path for spectrum in spectra if spectrum.path), *kind.paths(result)]
