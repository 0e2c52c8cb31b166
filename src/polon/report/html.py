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
from polon.hunt.results.parts import bins_of, categories_of, spectra_of
from polon.report.documents import from_document
from polon.report.markup import as_markup
from polon.report.meanings import meanings
from polon.report.rounding import estimate, number, span
from polon.report.rows import input_rows, rows
from polon.report.text import printable
from polon.report.troubleshooting import advice
from polon.report.wording import coded_warnings, conclusion
from polon.spectra.spectrum import Spectrum

if TYPE_CHECKING:
    from polon.report.figures import Picture

_TITLES = {
    "fit": "Signal fit",
    "fit_peaks": "Joint fit of several peaks",
    "background": "Background fit",
    "scan": "Scan for a peak",
    "validation": "Validation of the fit",
}
# The classes keep MathJax from reading a stray dollar sign as the start of a formula.
_TABLE = """\
<div class="tex2jax_ignore mathjax_ignore"><p><strong>{{ conclusion | label }}</strong></p><table>
{% for name, text in rows %}
<tr><th style="text-align:left">{{ name | label }}</th>\
<td style="text-align:left">{{ text | label }}</td></tr>
{% endfor %}
</table>{% for warning, code in warnings %}<p>Warning: {{ warning | label }}\
{% if code %} [{{ code | printable }}]{% endif %}</p>{% endfor %}</div>"""


def as_table(result: Any) -> str:
    """The conclusion, the numbers and the warnings, for a notebook."""
    return _template(_TABLE, result).render(
        conclusion=conclusion(result),
        rows=input_rows(result) + rows(result),
        warnings=coded_warnings(result),
    )


def as_page(
    result: Any, pictures: "Sequence[Picture]", *, command: str | None, files: Sequence[str]
) -> str:
    """The whole report. It holds its figures and style, and has no scripts or links."""
    source = resources.files("polon.report").joinpath("page.html.jinja").read_text("utf-8")
    table, spectra = rows(result), spectra_of(result)
    fit = result.fits[0] if isinstance(result, JointFits) else result
    parameters = fit.parameters if isinstance(fit, FitResult) else {}
    fatal = {each.message for each in result.diagnostics if each.fatal}
    return _template(source, result).render(
        title=_TITLES[result.kind],
        valid=result.valid,
        conclusion=conclusion(result),
        warnings=[(text, code, text in fatal) for text, code in coded_warnings(result)],
        advice=advice(each.code for each in result.diagnostics),
        rows=table,
        pictures=[(p.name, p.caption, base64.b64encode(p.png).decode()) for p in pictures],
        parameters=[(name, estimate(each)) for name, each in parameters.items()],
        kernels={name: _kernels(each.background) for name, each in categories_of(result).items()},
        cut_flows=_cut_flows(list(spectra.values())),
        meanings=meanings(label for label, _ in table),
        inputs={name: _described(spectrum) for name, spectrum in spectra.items()},
        command=command,
        files=files,
        version=__version__,
    )


def _template(source: str, result: Any) -> jinja2.Template:
    spectra = spectra_of(result)
    labels = [text for name, each in spectra.items() for text in (name, each.label, each.unit)]
    labels += [name for bins in bins_of(result).values() for name in bins.components or ()]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"label": partial(as_markup, labels=labels), "printable": printable}
    return environment.from_string(source)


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
        if not record.keys() - {"simulated", "signal"} or record in records[:i]:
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
