"""``polon simulate``: a small simulated ntuple."""

from typing import Any

import click

from polon.cli.strict import StrictCommand
from polon.cli.terminal import say


@click.command("simulate", cls=StrictCommand)
@click.argument("file", metavar="FILE.root")
@click.option("--events", type=int, default=200_000, show_default=True, help="Events to write.")
@click.option(
    "--release",
    default="atlas-2025",
    show_default=True,
    metavar="NAME",
    help="Whose branches and units to use: atlas-2025 or atlas-2020.",
)
@click.option(
    "--signal", is_flag=True, help="Write weighted Higgs bosons, for `polon higgs --signal`."
)
@click.option(
    "--signal-strength",
    type=float,
    metavar="MU",
    help="The data's Higgs bosons over those that a --signal file expects.  [default: 1]",
)
@click.option("--seed", type=int, default=0, show_default=True, help="Random seed.")
@click.option("--overwrite", is_flag=True, help="Replace FILE even if polon did not simulate it.")
def command(file: str, events: int, release: str, signal: bool, **options: Any) -> None:
    """Write a small simulated ntuple, to try the ROOT path offline.

    It stands in for data, with a falling diphoton mass spectrum and a strong peak at 125 GeV. With
    --signal it is the simulation of that peak.
    """
    from polon import simulate

    path = simulate(file, events=events, release=release, signal=signal, **options)
    what = "weighted, simulated Higgs bosons" if signal else "simulated events"
    say(f"Wrote {events:,} {what} to {path}, with the branches of {release}.")
