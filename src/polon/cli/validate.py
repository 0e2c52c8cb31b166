"""``polon validate``: test the whole fit on simulated spectra."""

from typing import Any

import click

from polon.cli.options import (
    given,
    interval_option,
    output_options,
    shape_options,
    spectrum_options,
    toy_options,
)
from polon.cli.output import Output
from polon.cli.values import as_shape

_TOYS = 300
# Fewer toys than this take less time than starting a process for them.
_TOYS_PER_PROCESS = 30


@click.command("validate")
@click.argument("source", metavar="INPUT")
@interval_option("--window", "Where the signal lies. Its counts are not used.", required=True)
@click.option("--mass", type=float, metavar="M", required=True, help="The signal's mass.")
@click.option("--width", type=float, metavar="W", help="Its width, unless it is a template.")
@shape_options()
@spectrum_options
@click.option(
    "--truth",
    metavar="INPUT",
    multiple=True,
    help="Your own background template to test against. May be repeated.  "
    "[default: standard functions fitted to the sidebands]",
)
@click.option("--n-signal", type=float, metavar="N", help="Signal events to inject in the toys.")
@toy_options(_TOYS)
@output_options
def command(
    source: str,
    shape: str | None,
    template_mass: float | None,
    truth: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
    output: str | None,
    experiment: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Test the fit for spurious signal, bias and coverage.

    INPUT is as for `polon fit`. The exit status is 1 if a check fails.
    """
    delivery = Output(output, experiment, as_json, [source, shape, *truth])

    from polon import validate
    from polon.cli.processes import open_processes
    from polon.events.executors import available_cores

    truths = {name: name for name in truth} or None
    arguments = given(shape=as_shape(shape, template_mass), truth=truths, **options)
    if workers is None and scheduler is None:
        workers = max(min(available_cores(), arguments.get("toys", _TOYS) // _TOYS_PER_PROCESS), 1)
    with open_processes(workers, scheduler) as executor:
        result = validate(source, executor=executor, progress=True, **arguments)
    delivery.deliver(result)
