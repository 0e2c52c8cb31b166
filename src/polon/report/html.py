"""A result as HTML: a table for notebooks, and one self-contained page to send to a colleague."""

import base64
from collections.abc import Sequence
from functools import partial
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

from polon._errors import InputError
from polon._version import __version__
from polon.hunt.results import BackgroundModel, FitResult
from polon.hunt.results.joint import JointFits
from polon.hunt.results.parts import categories_of
from polon.report.documents import from_document
from polon.report.markup import as_markup
from polon.report.meanings import meanings
from polon.report.rounding import estimate, number, span
from polon.report.summary import answer_rows, conclusion, detail_rows, kind_of
from polon.report.troubleshooting import advice
from polon.report.wording import coded_warnings, printable
from polon.spectra.spectrum import Spectrum

if TYPE_CHECKING:
    from polon.report.figures import Picture


def as_table(result: Any) -> str:
    """The conclusion, the numbers and the warnings, for a notebook."""
    return _rendered("notebook.html.jinja", result, warnings=coded_warnings(result))


def as_page(
    result: Any, pictures: "Sequence[Picture]", *, command: str | None, files: Sequence[str]
) -> str:
    """The whole report. It holds its figures and style, and has no scripts or links."""
    kind, categories = kind_of(result), _categories(result)
    spectra = {name: each.bins.spectrum for name, each in categories.items()}
    labels = [label for table in kind.tables(result) for label in table.header]
    labels += [label for label, _ in answer_rows(result) + detail_rows(result)]
    fit = result.fits[0] if isinstance(result, JointFits) else kind.model(result)
    parameters = fit.parameters if isinstance(fit, FitResult) else {}
    fatal = {each.message for each in result.diagnostics if each.fatal}
    return _rendered(
        "page.html.jinja",
        result,
        title=kind.title,
        valid=result.valid,
        warnings=[(text, code, text in fatal) for text, code in coded_warnings(result)],
        advice=advice(each.code for each in result.diagnostics),
        pictures=[(p.name, p.caption, base64.b64encode(p.png).decode()) for p in pictures],
        parameters=[(name, estimate(each)) for name, each in parameters.items()],
        kernels={name: _kernels(each.background) for name, each in categories.items()},
        cut_flows=_cut_flows(list(spectra.values())),
        meanings=meanings(labels, kind.meanings),
        inputs={name: _described(spectrum) for name, spectrum in spectra.items()},
        command=command,
        files=files,
        version=__version__,
    )


def _categories(result: Any) -> dict[str, Any]:
    model = kind_of(result).model(result)
    return {} if model is None else categories_of(model)


def _rendered(template: str, result: Any, **more: Any) -> str:
    labels = []
    for name, category in _categories(result).items():
        bins = category.bins
        labels += [name, bins.spectrum.label, bins.spectrum.unit, *(bins.components or ())]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"label": partial(as_markup, labels=labels), "printable": printable}
    source = resources.files("polon.report").joinpath(template).read_text("utf-8")
    return environment.from_string(source).render(
        conclusion=conclusion(result),
        tables=kind_of(result).tables(result),
        rows=answer_rows(result),
        details=detail_rows(result),
        **more,
    )


def _kernels(model: BackgroundModel) -> list[tuple[str, ...]]:
    def settings(hyperparameters: dict[str, float]) -> str:
        return ", ".join(f"{name} {value:.3g}" for name, value in hyperparameters.items())

    ranked = sorted(model.candidates, key=lambda candidate: -candidate.weight)
    return [
        (
            row.kernel,
            settings(row.hyperparameters),
            f"{row.log_evidence:.2f}",
            f"{row.weight:.0%}",
            "" if row.n_signal is None else number(row.n_signal),
        )
        for row in ranked
    ] or [(model.kernel, settings(model.hyperparameters), f"{model.log_evidence:.2f}", "", "")]


def _described(spectrum: Spectrum) -> dict[str, Any]:
    extent = span((spectrum.edges[0], spectrum.edges[-1]), spectrum.unit)
    return {
        "source": spectrum.source or "Given in memory, not read from a file",
        "label": spectrum.label,
        "bins": f"{len(spectrum.counts):,} bins, {extent}",
        "weighted": spectrum.variances is not None,
        "notes": spectrum.notes,
    }


def _cut_flows(spectra: list[Spectrum]) -> list[dict[str, Any]]:
    """Each distinct selection behind the spectra, as its own table and its list of files."""
    records = [spectrum.provenance for spectrum in spectra]
    found = []
    for i, record in enumerate(records):
        if "cutflow" not in record or record in records[:i]:
            continue
        try:
            selection = from_document(record)
            table = Markup(selection._repr_html_().encode(errors="replace").decode())
            files = [f"{file.location} ({file.entries:,} events)" for file in selection.inputs]
        except (InputError, LookupError, TypeError, ValueError, AttributeError):
            # The record came from a file, and a damaged one must not cost the user the report.
            table, files = Markup("<p>The record of the selection could not be read.</p>"), []
        found.append({"table": table, "files": files})
    return found
