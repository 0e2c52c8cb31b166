"""``polon select``: ntuples in, a cut flow and a histogram out."""

import json
from typing import Any

import click

from polon.cli.event_options import event_options
from polon.cli.strict import StrictCommand
from polon.cli.terminal import remark, say


@click.command("select", cls=StrictCommand)
@click.argument("files", nargs=-1, metavar="FILE...")
@event_options
@click.option(
    "--range",
    type=(float, float),
    metavar="LO HI",
    help="Mass range in GeV.  [default: 100 160, or 105 160 for atlas-2020]",
)
@click.option("--bins", type=int, metavar="N", help="Number of bins.  [default: 1 GeV each]")
@click.option("--categories", is_flag=True, help="Also fill the release's categories.")
@click.option(
    "--luminosity",
    "luminosity_fb",
    type=float,
    metavar="FB",
    help="Weight simulation to this many inverse femtobarns.  [default: all data of its release]",
)
@click.option("-o", "--output", metavar="FILE.root", help="Save the result, as .root or .json.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document instead.")
def command(files: tuple[str, ...], output: str | None, as_json: bool, **options: Any) -> None:
    """Select photon pairs from ATLAS ntuples and histogram their mass.

    Each FILE is a path, a folder, a quoted pattern, or an https:// or root:// URL.
    """
    from polon import select
    from polon.events.result import check_output

    if output is not None:
        check_output(output, files)
    result = select(list(files) or None, progress=True, **options)
    for warning in result.warnings:
        remark(f"Warning: {warning}")
    if output is not None:
        result.save(output)
        remark(f"Wrote {output}")
    say(json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result))
