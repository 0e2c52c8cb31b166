"""``polon fit``: a signal in a window, several together, or the background alone."""

from typing import Any

import click

from polon._progress import elapsed_time
from polon.cli import idle
from polon.cli.arguments import keywords, take_signals, take_spectra, texts_naming_files
from polon.cli.options import (
    background_option,
    background_shape_option,
    calculator_options,
    fit_options,
    flags,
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

_ONE_PEAK_ONLY = ("background", "weak_signal", "paper", "hepdata", "pyhf", "hs3", "datacard")
_SIGNAL_ONLY = ("background", "weak_signal", "paper", "no_minos", "calculator", *idle.TOY_OPTIONS)


@click.command("fit", cls=StrictCommand)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT")
@interval_option(
    "--window",
    "Where the signal lies. Required, unless --background-only. Repeat it to fit several peaks "
    "together; --mass, --width, --shape and --n-signal are then given for each, in order, with "
    "auto for the default.",
    multiple=True,
)
@click.option(
    "--mass",
    metavar="M",
    multiple=True,
    help="M fixes it, LO:HI bounds it, MEAN+-SIGMA constrains it.  [default: free in the window]",
)
@click.option(
    "--width",
    metavar="W",
    multiple=True,
    help="Likewise, or a function of the mass m, such as 'sqrt(0.4+0.0003*m)' or "
    "'points(100:1.4,160:2.1)'.  [default: free]",
)
@shape_options
@n_signal_option
@fraction_option
@spectrum_options
@background_option
@background_shape_option
@systematic_options
@fit_options
@calculator_options
@toy_options(10_000)
@click.option("--paper", is_flag=True, help="Use the paper's convention.")
@click.option(
    "--background-only",
    is_flag=True,
    help="Fit no signal. With --mass and --width, give the expected limit.",
)
@click.option("--blind", is_flag=True, help="The same, with the window's counts erased first.")
@output_options
def command(inputs: tuple[str, ...], background_only: bool, **options: Any) -> None:
    """Fit a signal in a window of a spectrum.

    INPUT is a ROOT histogram or branch (file.root:dir/name), a table, a HEPData file, UHI JSON
    or a .npy array. Several inputs, as NAME=INPUT, are fitted together as categories; --width,
    --shape, --background and --luminosity may then be given for each, as NAME=VALUE.
    """
    alone = background_only or options["blind"]
    _check_usage(options, alone=alone)
    delivery = Output.take(options, [*inputs, *texts_naming_files(options)])

    import polon
    from polon.events.executors import open_executor

    spectra, windows = take_spectra(inputs, options), options.pop("window")
    signals = take_signals(options, list(spectra), len(windows) or 1)
    workers, scheduler = options.pop("workers"), options.pop("scheduler")
    arguments = keywords(options, list(spectra))
    if len(windows) <= 1:
        arguments |= given(window=windows and windows[0], **signals[0])
    if alone:
        arguments.pop("limit", None)  # a signal always gets its expected limit
        with elapsed_time("Fitting"):
            background = polon.fit_background(spectra, **arguments)
        delivery.deliver(background)
        return
    workers = workers if options["calculator"] == "toys" else 1
    with open_executor(workers, scheduler) as executor, elapsed_time("Fitting"):
        result: Any
        if len(windows) == 1:
            result = polon.fit(spectra, executor=executor, **arguments)
        else:
            for key, plural in (("mass", "masses"), ("width", "widths"), ("shape", "shapes")):
                arguments[plural] = [signal[key] for signal in signals]
            if any("n_signal" in signal for signal in signals):
                arguments["n_signals"] = [signal.get("n_signal") for signal in signals]
            result = polon.fit_peaks(spectra, windows=windows, executor=executor, **arguments)
    delivery.deliver(result)


def _check_usage(options: dict[str, Any], *, alone: bool) -> None:
    if not options["window"] and (options["blind"] or not alone):
        raise click.UsageError(
            "Missing option '--window LO HI': say where the signal lies, or find it with "
            "`polon scan`."
        )
    if alone:
        _check_background_alone(options)
    else:
        if len(options["window"]) > 1 and (unused := idle.typed(options, *_ONE_PEAK_ONLY)):
            raise click.UsageError(f"A fit of several windows does not take {flags(unused)}.")
        if options["calculator"] != "toys":
            idle.refuse(options, *idle.TOY_OPTIONS, why="without --calculator toys")
        if not options["limit"]:
            idle.refuse(options, "confidence_level", why="without --limit")
    idle.check_background(options)


def _check_background_alone(options: dict[str, Any]) -> None:
    if unused := idle.typed(options, *_SIGNAL_ONLY):
        raise click.UsageError(f"A fit of the background alone does not take {flags(unused)}.")
    if len(options["window"]) > 1:
        raise click.UsageError(
            "A fit of the background alone takes one --window. Leave other regions out with "
            "--mask, which does not erase their counts."
        )
    if idle.typed(options, "limit", "confidence_level") and not options["mass"]:
        raise click.UsageError("An expected limit needs the signal's --mass and --width.")
