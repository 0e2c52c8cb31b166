"""The ``polon`` command. A subcommand's module imports the library only when it runs."""

from importlib import import_module
from typing import Any

import click

from polon._version import __version__
from polon.cli.terminal import clear_endings, remember_command, spell_out_symbols

_COMMANDS = ("higgs", "select", "fit", "scan", "survey", "compare", "validate", "fetch", "simulate")


class _Polon(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"polon.cli.{cmd_name}").command if cmd_name in _COMMANDS else None

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spell_out_symbols()
        remember_command(ctx, args)
        with clear_endings():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with clear_endings():
            return super().invoke(ctx)


@click.group(
    "polon",
    cls=_Polon,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 success, 1 the fit is not valid, 2 bad input or usage.",
)
@click.version_option(__version__, message="polon %(version)s")
def main() -> None:
    """Bump hunts in binned spectra, with a Poisson log-normal process as the background.

    Start with `polon higgs`, which finds the Higgs boson in real ATLAS data, offline.
    """
