"""``polon validate``: test the whole fit on simulated spectra."""

from typing import Any

import click

from polon._progress import elapsed_time
from polon.cli import idle
from polon.cli.arguments import keywords, take_signals, take_spectra, texts_naming_files
from polon.cli.compare import sqrt_s_option
from polon.cli.options import (
    background_shape_option,
    fraction_option,
    given,
    interval_option,
    report_options,
    shape_options,
    spectrum_options,
    toy_options,
)
from polon.cli.output import Output
from polon.cli.strict import StrictCommand
from polon.cli.values import as_masses, as_truths

_TOYS = 300
# Fewer toys than this take less time than starting a process for them.
_TOYS_PER_PROCESS = 30


@click.command("validate", cls=StrictCommand)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT")
@interval_option(
    "--window", "Where the signal lies. Its counts are not used. Required with --mass."
)
@click.option("--mass", type=float, metavar="M", help="The signal's mass.")
@click.option(
    "--masses",
    metavar="LIST",
    help="Or several, as M1,M2,... or LO:HI:STEP. Outside the --window they are not blind.",
)
@click.option(
    "--width",
    metavar="W",
    multiple=True,
    help="Its width, as for `polon scan`, unless it is a template.",
)
@click.option(
    "--resolution",
    metavar="FRACTION",
    multiple=True,
    help="Or its width as a fraction of the mass.",
)
@shape_options
@fraction_option
@spectrum_options
@background_shape_option
@click.option(
    "--truth",
    metavar="INPUT",
    multiple=True,
    help="Your own background template to test against, or NAME=INPUT for each category. May be "
    "repeated. A noisy one is smoothed.  [default: standard functions fitted to the sidebands]",
)
@sqrt_s_option
@click.option(
    "--criteria",
    type=click.Choice(["default", "atlas", "atlas-higgs", "cms"]),
    help="These pass a bias of 0.5, 0.5, 0.2 and 0.14 errors. All but the default draw toys from "
    "every truth.",
)
@click.option("--n-signal", type=float, metavar="N", help="Signal events to inject in the toys.")
@toy_options(_TOYS)
@report_options
def command(inputs: tuple[str, ...], mass: float | None, **options: Any) -> None:
    """Test the fit for spurious signal, bias and coverage.

    INPUT is as for `polon fit`. With --toys 0 only expected counts are fitted, which is quick. The
    exit status is 1 if a check fails.
    """
    if options["masses"] is None and (mass is None or not options["window"]):
        missing = "--mass" if mass is None else "--window"
        raise click.UsageError(
            f"Missing option '{missing}'. Give --mass and --window, or --masses."
        )
    if options["toys"] == 0:
        idle.warn(options, "seed", "n_signal", "workers", "scheduler", why="with --toys 0")
    idle.check_background(options)
    delivery = Output.take(options, [*inputs, *texts_naming_files(options)])

    from polon import validate
    from polon.cli.processes import open_processes
    from polon.events.executors import available_cores

    spectra = take_spectra(inputs, options)
    (signal,) = take_signals(options, list(spectra))
    signal["masses"] = as_masses(options.pop("masses"))
    truth = as_truths(options.pop("truth"), list(spectra))
    workers, scheduler = options.pop("workers"), options.pop("scheduler")
    arguments = keywords(options, list(spectra)) | given(truth=truth, **signal)
    if workers is None and scheduler is None:
        workers = max(min(available_cores(), arguments.get("toys", _TOYS) // _TOYS_PER_PROCESS), 1)
    with open_processes(workers, scheduler) as executor, elapsed_time("Validating"):
        result = validate(spectra, mass=mass, executor=executor, **arguments)
    delivery.deliver(result)
