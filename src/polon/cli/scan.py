"""``polon scan``: look for a peak at every mass."""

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
from polon.cli.values import as_masses, as_shape


@click.command("scan")
@click.argument("source", metavar="INPUT")
@click.option("--width", type=float, metavar="W", help="The signal's width.")
@click.option(
    "--resolution", type=float, metavar="FRACTION", help="Or its width as a fraction of the mass."
)
@shape_options()
@click.option(
    "--masses",
    metavar="LIST",
    help="The masses to test, as M1,M2,... or LO:HI:STEP.  [default: a third of a width apart]",
)
@spectrum_options
@interval_option("--blind", "Erase this region's counts first. May be repeated.", multiple=True)
@click.option("--limits", is_flag=True, help="Also find 95% CLs upper limits at each mass.")
@click.option("--fit-peaks", is_flag=True, help="Then fit the strong peaks together.")
@toy_options(2000)
@output_options
def command(
    source: str,
    shape: str | None,
    template_mass: float | None,
    masses: str | None,
    workers: int | None,
    scheduler: str | None,
    output: str | None,
    experiment: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Search a spectrum for peaks at every mass.

    INPUT is as for `polon fit`. Give --width or --resolution, unless the shape is a template.
    """
    delivery = Output(output, experiment, as_json, [source, shape])

    from polon import scan
    from polon.events.executors import open_executor

    arguments = given(shape=as_shape(shape, template_mass), masses=as_masses(masses), **options)
    with open_executor(workers, scheduler) as executor:
        result = scan(source, executor=executor, progress=True, **arguments)
    delivery.deliver(result)
