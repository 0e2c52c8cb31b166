"""``polon higgs``: the whole pipeline, from ATLAS ntuples or the embedded spectrum to a report."""

from dataclasses import asdict
from typing import Any

import click
from click.core import ParameterSource

from polon.cli.event_options import event_options
from polon.cli.options import flags, given, interval_option, kernel_option, output_options
from polon.cli.output import Output
from polon.cli.values import as_setting

_NEED_FILES = ("selection", "stored_order", "categories")
_NEED_SELECTION = (
    "workers",
    "scheduler",
    "skip_failed",
    "resume",
    "cache_dir",
    "max_disk_gb",
    "xrootd",
)


@click.command("higgs")
@click.argument("files", nargs=-1, metavar="[FILE...]")
@click.option("--paper", is_flag=True, help="Use the paper's convention, and compare with it.")
@interval_option("--range", "Mass range in GeV.  [default: 100 160, or 105 160 for atlas-2020]")
@click.option("--bins", type=int, metavar="N", help="Number of bins.  [default: 1 GeV each]")
@interval_option("--window", "Where the signal lies, in GeV.  [default: 120 130]")
@click.option("--mass", metavar="M", help="As for `polon fit`.  [default: free]")
@click.option("--width", metavar="W", help="As for `polon fit`.  [default: free]")
@kernel_option
@click.option("--limit", is_flag=True, help="Also find 95% CLs upper limits on the yield.")
@click.option("--weak-signal", is_flag=True, help="Freeze the background. This overstates Z.")
@click.option("--categories", is_flag=True, help="Fit the categories of atlas-2020 together.")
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
    help="The data's luminosity in inverse femtobarns, for the signal strength.  "
    "[default: that of its data set]",
)
@event_options
@output_options
def command(
    files: tuple[str, ...],
    output: str | None,
    experiment: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the Higgs boson in ATLAS diphoton data.

    With no input, fit the embedded spectrum of real data, offline. Otherwise select photon pairs
    from each FILE (a path, folder, quoted pattern or URL) or from a data set, and fit those.
    """
    _check_usage(files, options)
    delivery = Output(output, experiment, as_json)

    from polon.cli import diphotons
    from polon.report import paper

    settings = given(
        window=options["window"],
        mass=as_setting(options["mass"], "--mass"),
        width=as_setting(options["width"], "--width"),
        kernel=options["kernel"],
        limit=options["limit"],
        weak_signal=options["weak_signal"],
    )
    binning = given(range=options["range"], bins=options["bins"])
    is_modified = bool(settings.keys() - {"limit"})
    if options["paper"]:
        settings = {"window": paper.WINDOW, "convention": "paper"} | settings
        binning = binning if "range" in binning else paper.BINNING | binning
    reading = {key: options[key] for key in (*_NEED_FILES, *_NEED_SELECTION)}

    # The simulation is the smaller input, so a fault in it is found first.
    signal = diphotons.simulation(options["signal"], options["signal_dataset"], reading)
    if files or options["dataset"] is not None:
        data = diphotons.selected(files, options["dataset"], reading | binning)
    else:
        data = diphotons.embedded(binning)
    result = diphotons.fit_higgs(data, signal, options["luminosity"], settings)

    before = [data.description] + ([] if signal is None else [f"Signal template. {signal}"])
    if not options["paper"]:
        delivery.deliver(result, before=before)
        return
    comparison = paper.compare(result, same_settings=not is_modified)
    more_keys = {"paper_comparison": [asdict(row) for row in comparison]}
    delivery.deliver(result, before=before, after=[paper.as_text(comparison)], more_keys=more_keys)


def _check_usage(files: tuple[str, ...], options: dict[str, Any]) -> None:
    source = click.get_current_context().get_parameter_source
    typed = {name for name in options if source(name) is not ParameterSource.DEFAULT}
    has_signal = bool(typed & {"signal", "signal_dataset"})
    if not files and "dataset" not in typed:
        idle = _NEED_FILES if has_signal else _NEED_FILES + _NEED_SELECTION
        if unused := {name: options[name] for name in idle if name in typed}:
            raise click.UsageError(
                f"The embedded spectrum is already selected; {flags(unused)} needs FILE... or "
                "--dataset."
            )
    if {"signal", "signal_dataset"} <= typed:
        raise click.UsageError("Give either --signal or --signal-dataset.")
    if "luminosity" in typed and not has_signal:
        raise click.UsageError(
            "--luminosity scales the simulation of --signal or --signal-dataset."
        )
    if "paper" in typed and (has_signal or "categories" in typed):
        raise click.UsageError(
            "The paper fits a Gaussian to one spectrum; drop --paper to use simulation or "
            "categories."
        )
