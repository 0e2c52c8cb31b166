"""``higgs``: from ATLAS ntuples, or the embedded spectrum, to a fit of the Higgs boson's peak."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from polon._checks import one_of, positive, switch
from polon._errors import InputError, memory_advice
from polon._output import PathLike
from polon.diphotons import samples
from polon.events.executors import open_executor
from polon.events.files.releases import RELEASES
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.fit import fit
from polon.hunt.model.declared import Peak, Size, Systematic
from polon.hunt.results import FitResult, Interval
from polon.hunt.shapes import Shape, Template
from polon.hunt.shapes.settings import Setting
from polon.report import paper
from polon.report.rounding import number, sigma

if TYPE_CHECKING:
    from polon.events.selections import Selection, Test
    from polon.gp.kernels.base import Kernel

_WINDOW, _RESOLUTION = (120.0, 130.0), 1.7
# A weaker peak cannot measure its own mass and width: they follow the fluctuations.
_LEAST_MEASURABLE_Z = 3.0
_SIGNAL = "signal= (--signal) or signal_dataset= (--signal-dataset)"


@memory_advice()
def higgs(
    files: PathLike | Iterable[PathLike] | None = None,
    *,
    dataset: PathLike | None = None,
    embedded: str | None = None,
    signal: PathLike | Iterable[PathLike] | None = None,
    signal_dataset: PathLike | None = None,
    luminosity: float | None = None,
    efficiency: Size | Mapping[str, Size] | None = None,
    convention: str = "default",
    range: Interval | None = None,
    bins: int | Sequence[float] | None = None,
    window: Interval | None = None,
    mass: Setting | None = None,
    width: Setting | Mapping[str, Setting | None] | None = None,
    shape: Shape | Mapping[str, Shape] | None = None,
    n_signal: Size | Mapping[str, Size] | None = None,
    fractions: Mapping[str, float] | str | None = None,
    known: Mapping[str, Peak | Template] | None = None,
    systematics: Sequence[Systematic] = (),
    kernel: "str | Kernel" = "auto",
    structure: Any = "auto",
    other_peaks: str = "auto",
    mask: Interval | Sequence[Interval] | None = None,
    weak_signal: bool = False,
    minos: bool = True,
    limit: bool | None = None,
    confidence_level: float = 0.95,
    calculator: str = "auto",
    toys: int = 10_000,
    seed: int | None = 0,
    selection: "Selection | str | None" = None,
    stored_order: bool = False,
    categories: "bool | Mapping[str, Test]" = False,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    skip_failed: bool = False,
    resume: bool | None = None,
    cache_dir: PathLike | None = None,
    max_disk_gb: float | None = None,
    xrootd: bool = False,
    progress: bool = False,
) -> FitResult:
    """Find the Higgs boson in ATLAS diphoton data: ``select`` photon pairs, then ``fit`` them.

    With no input, this fits the embedded spectrum of real data, offline. A peak below 3σ cannot
    measure its own mass and width. It is fitted again at 125 GeV, with a width of 1.7 GeV or the
    shape's own, unless ``window``, ``mass``, ``width`` or the paper's convention is given.

    Args:
        files: Ntuples, as ``select`` takes them.
        dataset: Instead, the name of a data set or the path of a manifest.
        embedded: Instead, which embedded data to fit. "atlas-2025", the default, is one spectrum.
            "atlas-2020" has two categories and ATLAS's simulated Higgs bosons, so its fit gives
            the signal strength and a limit, at 125 GeV unless ``mass`` is given.
        signal: Ntuples of simulated Higgs bosons. They pass the same selection, and give the
            signal's shape, its share in each category, and the unit of ``signal_strength``.
        signal_dataset: The same, as a data set.
        luminosity: That of the data in fb⁻¹, for ``signal`` and ``efficiency``. By default it is
            that of the data set, or of a file of ``simulate`` beside such a signal.
        efficiency: As in ``fit``, to state the yield as a cross section in fb.
        convention: "paper" also takes the paper's bins and window as the defaults.
        window: 120 to 130 GeV by default.
        limit: By default only the second fit of a weak peak and the embedded data of 2020 have
            one, and not if the categories' shares of the signal are unknown.
        workers: With ``executor`` and ``scheduler``, where the selection and any toys run.

    The other arguments are those of ``select`` and ``fit``.

    Returns:
        The fit. Its ``diagnostics`` also hold the codes ``selection`` and ``signal_selection`` for
        the warnings of the two selections, ``simulated_signal`` and ``too_weak_to_measure``. Each
        spectrum's ``provenance`` is the selection's document, with the signal's under "signal".

    Raises:
        InputError: An input cannot be used, or an argument would have no effect.
        DownloadError: A remote file could not be read.

    Example:
        >>> import polon
        >>> result = polon.higgs(systematics=[polon.Systematic("energy scale", mass=0.004)])
        >>> result.valid, round(result.mass.value), result.local_z > 5
        (True, 125, True)
        >>> mu = polon.higgs(embedded="atlas-2020").signal_strength
        >>> round(mu.value, 1), round(mu.error, 1)
        (1.0, 0.4)
    """
    has_data = files is not None or dataset is not None
    has_signal = signal is not None or signal_dataset is not None
    is_paper = one_of(convention, "convention", "default", "paper") == "paper"
    cuts = _given(selection=selection, stored_order=stored_order, categories=categories)
    reading = _given(
        skip_failed=skip_failed, cache_dir=cache_dir, max_disk_gb=max_disk_gb, xrootd=xrootd
    ) | ({} if resume is None else {"resume": resume})
    running = _given(workers=workers, executor=executor, scheduler=scheduler)
    if has_data and embedded is not None:
        raise InputError("Give either files, a data set or embedded= (--embedded), not several.")
    embedded = one_of("atlas-2025" if embedded is None else embedded, "embedded", *RELEASES)
    if is_2020 := embedded == "atlas-2020":
        # It is in these categories whether or not they are asked for, and so must a signal be.
        _refuse_idle(_given(**cuts | {"categories": categories is not True and categories}))
        cuts = {"categories": True}
    elif not has_data:
        _refuse_idle(cuts)
    if not (has_data or has_signal):
        _refuse_idle(reading | ({} if calculator == "toys" else running))
    if len(running) > 1:
        raise InputError("Give only one of workers, executor and scheduler.")
    if sum(each is not None for each in (signal, signal_dataset, shape)) > 1:
        raise InputError(f"Give the signal's shape once: either shape= (--shape), {_SIGNAL}.")
    if luminosity is not None:
        luminosity = positive(luminosity, "luminosity")
        if not has_signal and efficiency is None:
            raise InputError(f"A luminosity needs {_SIGNAL}, or efficiency= (--efficiency).")
    if is_paper and (has_signal or cuts.get("categories")):
        raise InputError(
            "The paper fits a Gaussian to one spectrum; drop convention='paper' (--paper) to use "
            "simulation or categories."
        )
    settings = _given(window=window, mass=mass, width=width, shape=shape, efficiency=efficiency)
    settings |= _given(n_signal=n_signal, fractions=fractions)
    may_fix = not (is_paper or settings.keys() & {"window", "mass", "width"})
    settings |= {
        "known": known,
        "systematics": systematics,
        "kernel": kernel,
        "structure": structure,
        "mask": mask,
        "convention": convention,
        "weak_signal": switch(weak_signal, "weak_signal"),
        "minos": switch(minos, "minos"),
        "confidence_level": confidence_level,
        "calculator": calculator,
        "toys": toys,
        "seed": seed,
        "progress": switch(progress, "progress"),
    }
    if one_of(other_peaks, "other_peaks", "auto", "none") != "auto":
        settings["other_peaks"] = other_peaks
    if limit is not None:
        settings["limit"] = switch(limit, "limit", "For another level, give confidence_level.")
    binning = _given(range=range, bins=bins)
    if is_paper and range is None:
        binning = paper.BINNING | binning
    options = cuts | reading | running | {"progress": progress}

    # The simulation is the smaller input, so a fault in it is found first.
    simulated = samples.simulation(signal, signal_dataset, options) if has_signal else None
    if is_2020 and not has_signal and shape is None:
        simulated, may_fix = samples.embedded_simulation(), False
        settings = {"mass": samples.HIGGS_MASS, "limit": fractions != "free"} | settings
    data = (
        samples.selected(files, dataset, options | binning)
        if has_data
        else samples.embedded(embedded, binning)
    )
    data = samples.matched(data, simulated, luminosity)
    settings.setdefault("window", paper.WINDOW if is_paper else _WINDOW)
    if simulated is not None:
        settings["shape"] = simulated.template(_luminosity_of(data))
    if efficiency is not None:
        settings["luminosity"] = _luminosity_of(data)
    notes = _notes_on(data, simulated, settings)

    opens_pool = calculator == "toys" and executor is None and bool(running)
    with open_executor(workers, scheduler) if opens_pool else nullcontext(executor) as pool:
        settings["executor"] = pool
        result = fit(data.spectra, **settings)
        if may_fix and result.local_z < _LEAST_MEASURABLE_Z:
            result = _at_the_known_mass(data, settings, result, notes)
    return replace(result, **Diagnostics([*result.diagnostics, *notes.found]).fields)


def _given(**arguments: Any) -> dict[str, Any]:
    return {
        name: each for name, each in arguments.items() if each is not None and each is not False
    }


def _refuse_idle(arguments: dict[str, Any]) -> None:
    for name in arguments:
        option = name.removesuffix("_gb").replace("_", "-")
        raise InputError(
            f"The embedded data is already selected, so {name}= (--{option}) needs files or a "
            "data set."
        )


def _luminosity_of(data: samples.Sample) -> float:
    if data.luminosity_fb is None:
        raise InputError(
            "The luminosity of these files is not known, and a signal strength or a cross section "
            "depends on it. Give it with luminosity= (--luminosity), in inverse femtobarns."
        )
    return data.luminosity_fb


def _notes_on(
    data: samples.Sample, simulated: samples.Simulation | None, settings: dict[str, Any]
) -> Diagnostics:
    notes = Diagnostics()
    for warning in data.selection.warnings if data.selection else ():
        notes.note("selection", warning)
    if simulated is not None and simulated.selection is not None:
        message = f"The signal's shape is simulated ({samples.origin(simulated.selection)})."
        if "n_signal" not in settings:
            message += (
                f" Its strength is against the {number(settings['shape'].events, 4)} events "
                f"simulated for {data.luminosity_fb:g} fb^-1, with no error on that number but "
                "the systematics given."
            )
        notes.note("simulated_signal", message)
        for warning in simulated.selection.warnings:
            notes.note("signal_selection", f"Simulated signal: {warning}")
    return notes


def _at_the_known_mass(
    data: samples.Sample, settings: dict[str, Any], free: FitResult, notes: Diagnostics
) -> FitResult:
    shape = settings.get("shape")
    shapes = shape.values() if isinstance(shape, Mapping) else [shape]
    fixed: dict[str, Any] = {"mass": samples.HIGGS_MASS}
    if any(getattr(each, "width", None) is None for each in shapes):
        fixed["width"] = _RESOLUTION
    values = " and ".join(f"the {name} at {value:g} GeV" for name, value in fixed.items())
    notes.note(
        "too_weak_to_measure",
        f"A free fit gives {sigma(free.local_z)} local, too little to measure a peak, so this fit "
        f"fixes {values}. For the free fit, give window=(120, 130) (--window 120 130).",
    )
    # A limit needs one yield, which a fit of categories has if it can test their agreement with it.
    fixed["limit"] = len(data.spectra) == 1 or free.compatibility_p is not None
    return fit(data.spectra, **fixed | settings)
