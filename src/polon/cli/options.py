"""Options that several analysis commands share. Their names are those of the Python arguments."""

from collections.abc import Callable
from typing import Any

import click

from polon.cli.likelihoods import LIKELIHOOD_OPTIONS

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


def _repeated(name: str, metavar: str, help: str) -> Decorator:
    return click.option(name, metavar=metavar, multiple=True, help=help)


model_options = together(
    interval_option("--mask", "Leave this region out. May be repeated.", multiple=True),
    click.option(
        "--kernel",
        metavar="K",
        help="auto follows the spectrum's structure; or rbf, log-rbf, linear+rbf, matern52, "
        "log-matern52, matern32.  [default: auto]",
    ),
    _repeated(
        "--structure",
        "S",
        "auto finds thresholds, end points, steps and kinks, and none allows none. Or declare "
        "each, as [NAME=]KIND:at=X[,width=W] with threshold, end-point, step or kink.  "
        "[default: auto]",
    ),
    click.option(
        "--other-peaks",
        type=click.Choice(["auto", "none"]),
        help="auto finds other peaks and dips, and fits them with the background. none does not; "
        "with --structure none, that freezes the model before unblinding.  [default: auto]",
    ),
    _repeated(
        "--known",
        "NAME:SETTINGS",
        "A resonance on top of the background, as in Z:mass=91.19,width=2.1,n_events=800+-80, or "
        "Z:shape=FILE for a template. The yield is free if left out. KEY.CATEGORY=VALUE sets one "
        "category. May be repeated.",
    ),
)

spectrum_options = together(
    interval_option("--range", "The part of the axis to use."),
    click.option("--bins", type=int, metavar="N", help="Bin unbinned values, or merge bins."),
    click.option("--column", metavar="NAME", help="The column or branch, by name or from 1."),
    _repeated(
        "--columns",
        "ROLE=NAME",
        "The column that is low, high, centre, width, count, error, variance, value or weight. "
        "With an empty NAME, none is. May be repeated.",
    ),
    click.option("--weight", metavar="NAME", help="The column or branch of the events' weights."),
    click.option(
        "--expected-counts", is_flag=True, help="Accept a prediction, which is not whole numbers."
    ),
    click.option(
        "--missing",
        type=click.Choice(["empty", "masked"]),
        help="Read bins without a value as empty, or mask them.",
    ),
    click.option(
        "--likelihood",
        type=click.Choice(["auto", "poisson", "gaussian"]),
        help="gaussian is for a subtracted spectrum, which auto recognises.  [default: auto]",
    ),
    click.option("--label", metavar="TEXT", help="The axis's name in figures and reports."),
    click.option("--unit", metavar="TEXT", help="Its unit."),
    model_options,
)

shape_options = together(
    _repeated(
        "--shape",
        "S",
        "gaussian; voigt:gamma=G; breit-wigner:gamma=G; "
        "double-gaussian:fraction=F,ratio=R; exponential-tails:alpha_low=A,alpha_high=A; "
        "crystal-ball:alpha_low=A,n_low=N,alpha_high=A,n_high=N; the FILE of a template "
        "histogram; signed:FILE to keep its negative bins; or variations:FILE, whose axis of "
        "nominal, Up and Down gives systematics too. NAME:fit=FILE fits a shape to "
        "simulation, and NAME:MASS=FILE,MASS=FILE interpolates it too.  [default: gaussian]",
    ),
    _repeated(
        "--template-mass",
        "M",
        "The mass at which the template or fit=FILE was simulated.  "
        "[default: the template's median, or the fitted peak]",
    ),
)

fraction_option = _repeated(
    "--fraction",
    "NAME=F",
    "Each category's share of the signal; or free, to give each a yield of its own.  "
    "[default: the shares of the templates]",
)
n_signal_option = click.option(
    "--n-signal",
    "expected_signal",
    metavar="N",
    multiple=True,
    help="The events that theory expects, for the signal strength and the expected Z: a number or "
    "a function of m. With categories, their total or NAME=N for each.  "
    "[default: the template's]",
)
background_option = _repeated("--background", "INPUT", "Pin the background to this histogram.")
background_shape_option = _repeated(
    "--background-shape",
    "INPUT",
    "A simulated background, which the fit corrects smoothly. It is smoothed first if it is noisy.",
)
systematic_option = _repeated(
    "--systematic",
    "NAME:SIZES",
    "An error on the signal, as in luminosity:rate=0.017. rate, mass and width are relative; "
    "events is a spurious signal, or the JSON of `polon validate`. A size may be a function of m. "
    "rate=0.05:-0.03 is asymmetric, and up=FILE,down=FILE are variations of the template. "
    "KEY.CATEGORY=SIZE sets one category. May be repeated.",
)
efficiency_option = _repeated(
    "--efficiency",
    "E",
    "The share of the signal that is selected, for the cross section: a number or a function of "
    "m. With categories, NAME=E for each.",
)
systematic_options = together(
    systematic_option,
    _repeated("--luminosity", "L", "Also state cross sections: in fb for inverse femtobarns."),
    efficiency_option,
)

fit_options = together(
    click.option("--limit", is_flag=True, help="Also find CLs upper limits on the yield."),
    click.option("--no-minos", is_flag=True, help="Skip the MINOS errors and likelihood profile."),
    click.option("--weak-signal", is_flag=True, help="Freeze the background. This overstates Z."),
)

calculator_options = together(
    click.option(
        "--confidence-level", type=float, metavar="CL", help="That of limits.  [default: 0.95]"
    ),
    click.option(
        "--calculator",
        type=click.Choice(["auto", "asymptotic", "toys"]),
        help="How local p-values and limits are found. auto is asymptotic, but takes limits on few "
        "events from Poisson sums.  [default: auto]",
    ),
)


def toy_count_options(toys: int) -> Decorator:
    return together(
        click.option(
            "--toys", type=int, metavar="N", help=f"Simulated spectra.  [default: {toys}]"
        ),
        click.option("--seed", type=int, metavar="N", help="Random seed.  [default: 0]"),
    )


def toy_options(toys: int) -> Decorator:
    return together(
        toy_count_options(toys),
        click.option(
            "--workers",
            type=int,
            metavar="N",
            help="Local cores for the toys.  [default: all, unless the run is small]",
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Run the toys on this Dask cluster."),
    )


report_options = together(
    click.option("-o", "--output", metavar="DIR", help="Write the full report to this folder."),
    click.option(
        "--experiment", metavar="NAME", help="Put this experiment's label on the report's figures."
    ),
    click.option(
        "--com", type=float, metavar="TEV", help="Put this collision energy on the figures."
    ),
    click.option(
        "--lumi",
        type=float,
        metavar="FB",
        help="Put this luminosity, in inverse femtobarns, on the figures. It changes no number.",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON document instead."),
)
hepdata_option = click.option(
    "--hepdata", metavar="DIR", help="Write a HEPData submission to this folder."
)
likelihood_options = together(*LIKELIHOOD_OPTIONS)
output_options = together(
    report_options,
    hepdata_option,
    click.option(
        "--cross-section-unit",
        metavar="TEXT",
        help="Its label for cross sections, the inverse of the luminosity's unit.  [default: fb]",
    ),
    likelihood_options,
)
