"""``polon higgs``: the whole pipeline, from ATLAS ntuples or the embedded spectrum to a report."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from polon._progress import elapsed_time
from polon.cli import idle
from polon.cli.arguments import keywords, take_signals, texts_naming_files
from polon.cli.event_options import event_options
from polon.cli.options import (
    calculator_options,
    efficiency_option,
    fit_options,
    fraction_option,
    given,
    hepdata_option,
    interval_option,
    likelihood_options,
    model_options,
    n_signal_option,
    report_options,
    shape_options,
    systematic_option,
    toy_count_options,
)
from polon.cli.output import Output
from polon.cli.strict import StrictCommand

if TYPE_CHECKING:
    from polon import FitResult

# With any of these arguments, the fit's settings are no longer those of the paper.
_MODEL = (
    "window",
    "mass",
    "width",
    "kernel",
    "structure",
    "other_peaks",
    "mask",
    "known",
    "systematics",
)
_BY_CATEGORY = ("width", "shape", "efficiency", "fraction", "expected_signal")
_EMBEDDED = {
    "atlas-2025": "Embedded spectrum: 36.1 fb^-1 of real ATLAS diphoton data, selected by Saha, "
    "Gandrakota and Morozov.",
    "atlas-2020": "Embedded spectra: 10.06 fb^-1 of real ATLAS diphoton data, with ATLAS's "
    "simulated Higgs bosons. ATLAS provides them for education, not for publication.",
}


@click.command("higgs", cls=StrictCommand)
@click.argument("files", nargs=-1, metavar="[FILE...]")
@click.option(
    "--embedded",
    metavar="NAME",
    help="Which embedded data to fit: atlas-2025, or atlas-2020 with its two categories and "
    "simulated Higgs bosons, which gives the signal strength.  [default: atlas-2025]",
)
@click.option("--paper", is_flag=True, help="Use the paper's convention, and compare with it.")
@interval_option("--range", "Mass range in GeV.  [default: 100 160, or 105 160 for atlas-2020]")
@click.option("--bins", type=int, metavar="N", help="Number of bins.  [default: 1 GeV each]")
@interval_option("--window", "Where the signal lies, in GeV.  [default: 120 130]")
@click.option(
    "--mass",
    metavar="M",
    multiple=True,
    help="As for `polon fit`.  [default: free, or 125 with --embedded atlas-2020]",
)
@click.option("--width", metavar="W", multiple=True, help="As for `polon fit`.  [default: free]")
@shape_options
@model_options
@click.option("--categories", is_flag=True, help="Fit the release's categories together.")
@click.option(
    "--signal",
    metavar="FILE",
    multiple=True,
    help="Ntuples of simulated Higgs bosons, to use as the signal's shape and to give its "
    "strength. May be repeated.",
)
@click.option("--signal-dataset", metavar="NAME", help="The same, as a data set or manifest.")
@click.option(
    "--luminosity",
    type=float,
    metavar="FB",
    help="The data's luminosity in inverse femtobarns, for a signal strength or a cross section.  "
    "[default: that of its data set or simulated file]",
)
@n_signal_option
@fraction_option
@efficiency_option
@systematic_option
@fit_options
@calculator_options
@toy_count_options(10_000)
@event_options
@report_options
@hepdata_option
@likelihood_options
def command(files: tuple[str, ...], luminosity: float | None, resume: bool, **options: Any) -> None:
    """Find the Higgs boson in ATLAS diphoton data.

    With no input, fit the embedded spectrum of real data, offline. Otherwise select photon pairs
    from each FILE (a path, folder, quoted pattern or URL) or from a data set, and fit those.
    """
    if options["calculator"] != "toys":
        idle.refuse(options, "toys", "seed", why="without --calculator toys")
    if not options["limit"]:
        idle.refuse(options, "confidence_level", why="without --limit")
    idle.check_background(options)
    delivery = Output.take(options, [*files, *options["signal"], *texts_naming_files(options)])

    from polon import higgs
    from polon.report import paper

    categories = _category_names(options)
    (signal,) = take_signals(options, categories)
    arguments = keywords(options, categories) | given(luminosity=luminosity, **signal)
    # The command resumes any selection by default, where Python resumes only a data set.
    is_typed = click.get_current_context().get_parameter_source("resume") != ParameterSource.DEFAULT
    if is_typed or files or idle.typed(options, "dataset", "signal", "signal_dataset"):
        arguments["resume"] = resume
    with elapsed_time("Analysing"):
        result = higgs(files or None, **arguments)

    inputs = _inputs_of(result, options["embedded"] or "atlas-2025")
    if not options["paper"]:
        delivery.deliver(result, after=inputs)
        return
    is_modified = bool(arguments.keys() & {*_MODEL, "weak_signal", "toys"})
    comparison = paper.compare(result, same_settings=not is_modified)
    more_keys = {"paper_comparison": [asdict(row) for row in comparison]}
    delivery.deliver(result, after=[paper.as_text(comparison), *inputs], more_keys=more_keys)


def _category_names(options: dict[str, Any]) -> list[str]:
    """Those of the release that the NAME=VALUE options speak of: no file has been opened yet."""
    if not (options["categories"] or options["embedded"] == "atlas-2020"):
        return []
    from polon.events.categories import CATEGORIES, OTHER_CATEGORY

    named = {text.partition("=")[0] for key in _BY_CATEGORY for text in options[key]}
    stated = options["embedded"] or options["selection"]
    fitting = (
        names for release, names in CATEGORIES.items() if release == stated or named & {*names}
    )
    return [*next(fitting, CATEGORIES["atlas-2025"]), OTHER_CATEGORY]


def _inputs_of(result: "FitResult", embedded: str) -> list[str]:
    """A paragraph on the data, and one on any simulated signal, each with its cut flow."""
    from polon.report.documents import from_document

    record = next(iter(result.categories.values())).bins.spectrum.provenance
    signal = [f"Signal template. {from_document(record['signal'])}"] if "signal" in record else []
    return [str(from_document(record)) if "cutflow" in record else _EMBEDDED[embedded], *signal]
