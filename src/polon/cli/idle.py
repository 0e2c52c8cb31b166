"""Options that the others leave without an effect."""

from typing import Any

import click

from polon.cli.options import flags, given
from polon.cli.terminal import remark

TOY_OPTIONS = ("toys", "seed", "workers", "scheduler")


def typed(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return given(**{name: options.get(name) for name in names})


def refuse(options: dict[str, Any], *names: str, why: str) -> None:
    """Refuse options that have no effect, where the user would else misread the result."""
    if idle := typed(options, *names):
        raise click.UsageError(f"{flags(idle)} would have no effect {why}.")


def warn(options: dict[str, Any], *names: str, why: str) -> None:
    """Warn of options that have no effect and do no harm. A script may pass them to every run."""
    if idle := typed(options, *names):
        remark(f"Warning: {flags(idle)} {'has' if len(idle) == 1 else 'have'} no effect {why}.")


def check_background(options: dict[str, Any]) -> None:
    if options.get("background"):
        warn(options, "kernel", "weak_signal", why="on a pinned --background")
    is_chosen = options["kernel"] not in (None, "auto") or typed(options, "paper", "background")
    if is_chosen and "auto" in options["structure"]:
        why = "with --kernel, --paper or --background: only the default background finds structure"
        refuse(options, "structure", why=why)
