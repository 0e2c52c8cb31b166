"""``polon compare``: one signal on the process, on standard functions, and on their envelope."""

from typing import Any

import click

from polon._errors import InputError
from polon._progress import elapsed_time
from polon.cli import idle
from polon.cli.arguments import keywords, take_signals, take_spectra, texts_naming_files
from polon.cli.formula import Density
from polon.cli.options import (
    background_shape_option,
    fraction_option,
    given,
    interval_option,
    n_signal_option,
    report_options,
    shape_options,
    spectrum_options,
    systematic_options,
)
from polon.cli.output import Output
from polon.cli.strict import StrictCommand
from polon.cli.values import as_number, items_of

sqrt_s_option = click.option(
    "--sqrt-s",
    type=float,
    metavar="E",
    help="The dijet function's collision energy, in the axis's unit.  [default: the input's own, "
    "or else 13 TeV]",
)


@click.command("compare", cls=StrictCommand)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT")
@interval_option("--window", "Where the signal lies. The F-tests leave it out.", required=True)
@click.option(
    "--mass", metavar="M", multiple=True, help="As for `polon fit`.  [default: free in the window]"
)
@click.option("--width", metavar="W", multiple=True, help="Likewise.  [default: free]")
@click.option(
    "--function",
    "--functions",
    "functions",
    metavar="F",
    multiple=True,
    help="A family, whose order the F-test picks: bernstein, expsum, powsum, laurent, exppoly or "
    "dijet. Or one function, such as exppoly3. Or your own, with its starting values, as in "
    "'mine:m^a*exp(b*m),a=-3,b=0'. May be repeated.  [default: all families]",
)
@sqrt_s_option
@shape_options
@n_signal_option
@fraction_option
@spectrum_options
@background_shape_option
@systematic_options
@click.option("--no-limit", is_flag=True, help="Skip the limits, which take half of the time.")
@click.option(
    "--confidence-level", type=float, metavar="CL", help="That of limits.  [default: 0.95]"
)
@click.option(
    "--calculator",
    type=click.Choice(["auto", "asymptotic"]),
    help="auto takes limits on few events from Poisson sums.  [default: auto]",
)
@report_options
def command(inputs: tuple[str, ...], functions: tuple[str, ...], **options: Any) -> None:
    """Set the process beside the usual background functions.

    INPUT is as for `polon fit`. The exit status is 1 if the fit of the process, or that of the
    functions' envelope, is not valid.
    """
    idle.check_background(options)
    if no_limit := options.pop("no_limit"):
        idle.refuse(options, "confidence_level", "calculator", why="with --no-limit")
    asked = [each for text in functions for each in _as_functions(text)]
    delivery = Output.take(options, [*inputs, *texts_naming_files(options)])

    from polon import compare

    spectra = take_spectra(inputs, options)
    (signal,) = take_signals(options, list(spectra))
    arguments = keywords(options, list(spectra)) | given(functions=asked or None, **signal)
    with elapsed_time("Comparing"):
        result = compare(spectra, limit=not no_limit, **arguments)
    delivery.deliver(result)


def _as_functions(text: str) -> list[Any]:
    """Names with commas between them, or one NAME:FORMULA,PARAMETER=START,..."""
    name, colon, body = text.partition(":")
    if not colon:
        return [each.strip() for each in text.split(",")]
    option, starts = f"--function {name}", dict[str, float]()
    formula, *settings = items_of(body) or [""]
    for setting in settings:
        key, _, start = (each.strip() for each in setting.partition("="))
        if key in starts:
            raise InputError(f"{option} is given {key} twice. Give it once.")
        starts[key] = as_number(start, f"The start of {key} in {option}")
    return [{name: Density(formula, starts, option)}]
