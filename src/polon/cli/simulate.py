"""``polon simulate``: a small simulated ntuple."""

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
@click.option("--seed", type=int, default=0, show_default=True, help="Random seed.")
@click.option("--overwrite", is_flag=True, help="Replace FILE even if polon did not simulate it.")
def command(file: str, events: int, release: str, seed: int, overwrite: bool) -> None:
    """Write a small simulated ntuple, to try the ROOT path offline.

    It has a falling diphoton mass spectrum with a strong peak at 125 GeV.
    """
    from polon import simulate

    path = simulate(file, events=events, release=release, seed=seed, overwrite=overwrite)
    say(f"Wrote {events:,} simulated events to {path}, with the branches of {release}.")
