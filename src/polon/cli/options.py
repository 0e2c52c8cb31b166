"""Options that several analysis commands share. Their names are those of the Python arguments."""

from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*options: Decorator) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def interval_option(name: str, help: str, **settings: Any) -> Decorator:
    return click.option(name, type=(float, float), metavar="LO HI", help=help, **settings)


def given(**options: Any) -> dict[str, Any]:
    """The options that were typed, so that the library's defaults hold for the others."""
    return {
        name: value
        for name, value in options.items()
        if value is not None and value is not False and value != ()
    }


def flags(options: dict[str, Any]) -> str:
    return " and ".join(f"--{name.replace('_', '-')}" for name in options)


kernel_option = click.option(
    "--kernel",
    metavar="K",
    help="auto averages several by their evidence; or rbf, log-rbf, linear+rbf, matern52, "
    "log-matern52, matern32.  [default: auto]",
)
mask_option = interval_option("--mask", "Leave this region out. May be repeated.", multiple=True)

spectrum_options = together(
    interval_option("--range", "The part of the axis to use."),
    click.option("--bins", type=int, metavar="N", help="Bin unbinned values, or merge bins."),
    click.option("--column", metavar="NAME", help="The column or branch, by name or from 1."),
    click.option(
        "--expected-counts", is_flag=True, help="Accept a prediction, which is not whole numbers."
    ),
    mask_option,
    kernel_option,
)


def shape_options(*, multiple: bool = False) -> Decorator:
    return together(
        click.option(
            "--shape",
            metavar="S",
            multiple=multiple,
            help="gaussian; voigt:gamma=G; breit-wigner:gamma=G; "
            "double-gaussian:fraction=F,ratio=R; exponential-tails:alpha_low=A,alpha_high=A; "
            "crystal-ball:alpha_low=A,n_low=N,alpha_high=A,n_high=N; the FILE of a template "
            "histogram; or signed:FILE to keep its negative bins. NAME:fit=FILE fits a shape to "
            "simulation, and NAME:MASS=FILE,MASS=FILE interpolates it too.  [default: gaussian]",
        ),
        click.option(
            "--template-mass",
            type=float,
            metavar="M",
            help="The mass at which the template or fit=FILE was simulated.  "
            "[default: the template's median, or the fitted peak]",
        ),
    )


def toy_options(toys: int) -> Decorator:
    return together(
        click.option(
            "--toys", type=int, metavar="N", help=f"Simulated spectra.  [default: {toys}]"
        ),
        click.option("--seed", type=int, metavar="N", help="Random seed.  [default: 0]"),
        click.option(
            "--workers",
            type=int,
            metavar="N",
            help="Local cores for the toys.  [default: all, unless the run is small]",
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Run the toys on this Dask cluster."),
    )


output_options = together(
    click.option("-o", "--output", metavar="DIR", help="Write the full report to this folder."),
    click.option(
        "--experiment", metavar="NAME", help="Put this experiment's label on the report's figures."
    ),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON document instead."),
)
