"""``polon survey``: scan many spectra, with one p-value for them all."""

from collections.abc import Callable, Sequence
from typing import Any

import click

from polon._errors import InputError
from polon.cli import idle, values
from polon.cli.arguments import keywords, take_signals, texts_naming_files
from polon.cli.options import (
    given,
    report_options,
    shape_options,
    spectrum_options,
    toy_count_options,
)
from polon.cli.output import Output
from polon.cli.strict import StrictCommand


@click.command("survey", cls=StrictCommand)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "--width",
    metavar="W",
    multiple=True,
    help="The signal's width, as for `polon scan`. NAME=W holds for the spectra with that name or "
    "label.",
)
@click.option(
    "--resolution",
    metavar="FRACTION",
    multiple=True,
    help="Or its width as a fraction of the mass, or NAME=FRACTION.",
)
@click.option(
    "--widths", metavar="W1,W2,...", multiple=True, help="Or several, each tested at every mass."
)
@shape_options
@click.option("--axis", metavar="NAME", help="The axis to scan.  [default: the first numeric one]")
@click.option(
    "--cuts", metavar="NAME", help="Scan the sample above each edge of this numeric axis."
)
@click.option("--masses", metavar="LIST", help="The masses to test, as for `polon scan`.")
@click.option(
    "--sign",
    type=click.Choice(["excess", "deficit", "both"]),
    help="What to search for.  [default: excess]",
)
@spectrum_options
@click.option("--no-screen", is_flag=True, help="Scan every spectrum in full, however quiet.")
@toy_count_options(2000)
@click.option("--workers", type=int, metavar="N", help="Local cores to use.  [default: all]")
@click.option("--scheduler", metavar="ADDRESS", help="Scan the spectra on this Dask cluster.")
@report_options
def command(inputs: tuple[str, ...], **options: Any) -> None:
    """Scan many spectra, and rank their peaks with one p-value for them all.

    INPUT is a ROOT file, FILE.root:PATTERN for those of its histograms that match, as in
    'out.root:mass_*', or any spectrum as for `polon fit`. A histogram with further axes gives a
    spectrum for each of their labels or bins. Several inputs may be given, each alone or as
    NAME=INPUT.
    """
    idle.check_background(options)
    delivery = Output.take(options, [*inputs, *texts_naming_files(options)])

    from polon import survey
    from polon.cli.processes import open_processes

    own = {
        "width": _by_name(options.pop("width"), "--width", values.as_setting),
        "resolution": _by_name(options.pop("resolution"), "--resolution", values.as_number),
        "widths": values.as_widths(options.pop("widths"), ()),
        "masses": values.as_masses(options.pop("masses")),
        "columns": values.as_columns(options.pop("columns")),
        "shape": take_signals(options, ())[0]["shape"],
    }
    screen = not options.pop("no_screen")
    workers, scheduler = options.pop("workers"), options.pop("scheduler")
    arguments = keywords(options, ()) | given(**own)
    if "systematics" in arguments:
        raise InputError("A survey takes no systematics; give --shape the nominal template alone.")
    with open_processes(workers, scheduler) as executor:
        result = survey(_named(inputs), screen=screen, executor=executor, **arguments)
    delivery.deliver(result)


def _named(texts: Sequence[str]) -> str | dict[str, str]:
    """One input as it is. Each of several is named as NAME=INPUT, or else by its own text."""
    inputs = {}
    for text in texts:
        name, _, source = text.partition("=")
        if values.named_files(text) or not source:
            if len(texts) == 1:
                return text
            name = source = text
        if name in inputs:
            raise InputError(f"{text!r} repeats a name or an input; give each once.")
        inputs[name] = source
    return inputs


def _by_name(texts: Sequence[str], option: str, read: Callable[[str, str], Any]) -> Any:
    """None, one value for all spectra, or a mapping from several NAME=VALUE."""
    parts = [text.rpartition("=") for text in texts]
    if len(texts) <= 1 and not any(equals for _, equals, _ in parts):
        return read(texts[0], option) if texts else None
    named = {name: read(value, option) for name, _, value in parts if name}
    if len(named) < len(texts):
        raise InputError(f"Give {option} once, or as {option} NAME=VALUE once for each name.")
    return named
