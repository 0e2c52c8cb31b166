"""``polon scan``: look for a peak at every mass."""

from typing import Any

import click

from polon._progress import elapsed_time
from polon.cli import idle
from polon.cli.arguments import keywords, take_signals, take_spectra, texts_naming_files
from polon.cli.likelihoods import export_masses_option
from polon.cli.options import (
    background_option,
    background_shape_option,
    calculator_options,
    fraction_option,
    given,
    interval_option,
    n_signal_option,
    output_options,
    shape_options,
    spectrum_options,
    systematic_options,
    toy_options,
)
from polon.cli.output import Output
from polon.cli.strict import StrictCommand
from polon.cli.values import as_masses, as_widths


@click.command("scan", cls=StrictCommand)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT")
@click.option(
    "--width",
    metavar="W",
    multiple=True,
    help="The signal's width: a number, or a function of the mass m such as 'sqrt(0.4+0.0003*m)' "
    "or 'points(100:1.4,160:2.1)'.",
)
@click.option(
    "--resolution",
    metavar="FRACTION",
    multiple=True,
    help="Or its width as a fraction of the mass.",
)
@click.option(
    "--widths", metavar="W1,W2,...", multiple=True, help="Or several, each tested at every mass."
)
@shape_options
@click.option(
    "--masses",
    metavar="LIST",
    help="The masses to test, as M1,M2,... or LO:HI:STEP.  [default: a third of a width apart]",
)
@click.option(
    "--sign",
    type=click.Choice(["excess", "deficit", "both"]),
    help="What to search for.  [default: excess]",
)
@n_signal_option
@fraction_option
@spectrum_options
@background_option
@background_shape_option
@interval_option("--blind", "Erase this region's counts first. May be repeated.", multiple=True)
@systematic_options
@click.option("--limits", is_flag=True, help="Also find CLs upper limits at each mass.")
@click.option("--fit-peaks", is_flag=True, help="Then fit the strong peaks together.")
@calculator_options
@toy_options(2000)
@output_options
@export_masses_option
def command(inputs: tuple[str, ...], **options: Any) -> None:
    """Search a spectrum for peaks at every mass.

    INPUT is as for `polon fit`. Give --width, --resolution or --widths, unless the shape is a
    template. With categories, each of these may be given as NAME=VALUE.
    """
    if not options["limits"]:
        idle.refuse(options, "confidence_level", why="without --limits")
    if options["toys"] == 0:
        idle.warn(options, "seed", why="with --toys 0")
    idle.check_background(options)
    delivery = Output.take(options, [*inputs, *texts_naming_files(options)])

    from polon import scan
    from polon.events.executors import open_executor

    spectra = take_spectra(inputs, options)
    (signal,) = take_signals(options, list(spectra))
    signal["masses"] = as_masses(options.pop("masses"))
    signal["widths"] = as_widths(options.pop("widths"), list(spectra))
    workers, scheduler = options.pop("workers"), options.pop("scheduler")
    arguments = keywords(options, list(spectra)) | given(**signal)
    with open_executor(workers, scheduler) as executor, elapsed_time("Scanning"):
        result = scan(spectra, executor=executor, **arguments)
    delivery.deliver(result)
