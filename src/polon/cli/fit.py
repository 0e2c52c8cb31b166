"""``polon fit``: a signal in a window, or the background alone."""

from collections.abc import Collection
from functools import cache, partial
from typing import Any

import click

from polon.cli.options import (
    flags,
    given,
    interval_option,
    output_options,
    shape_options,
    spectrum_options,
)
from polon.cli.output import Output
from polon.cli.values import as_inputs, as_number, as_setting, as_shape, by_category


@click.command("fit")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT")
@interval_option("--window", "Where the signal lies. Required, unless --background-only.")
@click.option(
    "--mass",
    metavar="M",
    help="M fixes it, LO:HI bounds it, MEAN+-SIGMA constrains it.  [default: free in the window]",
)
@click.option("--width", metavar="W", multiple=True, help="Likewise.  [default: free]")
@shape_options(multiple=True)
@spectrum_options
@click.option("--limit", is_flag=True, help="Also find 95% CLs upper limits on the yield.")
@click.option("--no-minos", is_flag=True, help="Skip the MINOS errors and likelihood profile.")
@click.option(
    "--fraction", metavar="NAME=F", multiple=True, help="Each category's share of the signal."
)
@click.option(
    "--background", metavar="INPUT", multiple=True, help="Pin the background to this histogram."
)
@click.option("--weak-signal", is_flag=True, help="Freeze the background. This overstates Z.")
@click.option("--paper", is_flag=True, help="Use the paper's convention.")
@click.option(
    "--background-only",
    is_flag=True,
    help="Fit no signal. With --mass and --width, give the expected limit.",
)
@click.option("--blind", is_flag=True, help="The same, with the window's counts erased first.")
@click.option(
    "--n-signal", type=float, metavar="N", help="With either, give the expected Z of N events."
)
@output_options
def command(
    inputs: tuple[str, ...],
    output: str | None,
    experiment: str | None,
    as_json: bool,
    background_only: bool,
    blind: bool,
    n_signal: float | None,
    **options: Any,
) -> None:
    """Fit a signal in a window of a spectrum.

    INPUT is a ROOT histogram or branch (file.root:dir/name), a table, a HEPData file, UHI JSON
    or a .npy array. Several inputs, as NAME=INPUT, are fitted together as categories; --width,
    --shape and --background may then be given for each, as NAME=VALUE.
    """
    alone = background_only or blind
    _check_usage(options, alone=alone, blind=blind, n_signal=n_signal)
    delivery = Output(
        output, experiment, as_json, inputs + options["shape"] + options["background"]
    )

    import polon
    from polon.spectra import as_spectra

    reading = {key: options[key] for key in ("range", "bins", "column", "expected_counts")}
    spectra = as_spectra(as_inputs(inputs), **reading)
    shared = _shared_arguments(options, spectra)
    if alone:
        delivery.deliver(polon.fit_background(spectra, blind=blind, n_signal=n_signal, **shared))
        return
    fraction = partial(as_number, option="--fraction")
    result = polon.fit(
        spectra,
        fractions=by_category(options["fraction"], spectra, "--fraction", fraction),
        background=by_category(options["background"], spectra, "--background", str),
        convention="paper" if options["paper"] else "default",
        weak_signal=options["weak_signal"],
        minos=not options["no_minos"],
        limit=options["limit"],
        **shared,
    )
    delivery.deliver(result)


def _check_usage(
    options: dict[str, Any], *, alone: bool, blind: bool, n_signal: float | None
) -> None:
    if options["window"] is None and (blind or not alone):
        raise click.UsageError(
            "Missing option '--window LO HI': say where the signal lies, or find it with "
            "`polon scan`."
        )
    if not alone:
        if n_signal is not None:
            raise click.UsageError("--n-signal needs --background-only or --blind.")
        return
    signal_only = ("fraction", "background", "weak_signal", "paper", "no_minos")
    if unused := given(**{key: options[key] for key in signal_only}):
        raise click.UsageError(f"A fit of the background alone does not take {flags(unused)}.")
    if options["limit"] and options["mass"] is None:
        raise click.UsageError("An expected limit needs the signal's --mass and --width.")


def _shared_arguments(options: dict[str, Any], categories: Collection[str]) -> dict[str, Any]:
    """The arguments that ``fit`` and ``fit_background`` have in common."""
    # A template that several categories name must be one object, or its events count twice.
    shape = cache(partial(as_shape, template_mass=options["template_mass"]))
    width = partial(as_setting, option="--width")
    return given(
        window=options["window"],
        mass=as_setting(options["mass"], "--mass"),
        width=by_category(options["width"], categories, "--width", width),
        shape=by_category(options["shape"], categories, "--shape", shape) or shape(None),
        kernel=options["kernel"],
        mask=options["mask"],
    )
