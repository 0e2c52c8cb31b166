"""A search in many spectra, with one p-value for them all."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from polon._arrays import Floats
from polon._blas import single_blas_thread
from polon._checks import one_of, switch
from polon._errors import memory_advice
from polon.gp.kernels.base import Kernel
from polon.hunt.infer.calculator import Calculator
from polon.hunt.inputs.arguments import SIGNS, scanned_widths
from polon.hunt.inputs.method import Method
from polon.hunt.model.declared import Peak
from polon.hunt.results import Interval
from polon.hunt.results.survey import SurveyResult, arguments_for
from polon.hunt.shapes import Shape, Template
from polon.hunt.shapes.settings import Setting
from polon.hunt.surveying.collection import Collection
from polon.hunt.surveying.run import surveyed
from polon.hunt.surveying.summary import result_of
from polon.spectra.request import Request


@memory_advice("Use fewer workers, or survey the spectra in parts.")
@single_blas_thread()
def survey(
    spectra: Any,
    *,
    width: Setting | Mapping[str, Setting] | None = None,
    resolution: float | Mapping[str, float] | None = None,
    widths: Sequence[Any] | None = None,
    shape: Shape | str | Mapping[str, Shape] | None = None,
    axis: str | int | None = None,
    cuts: str | int | None = None,
    masses: Sequence[float] | Floats | None = None,
    sign: str = "excess",
    known: Mapping[str, Peak | Template] | None = None,
    toys: int = 2000,
    seed: int | None = 0,
    screen: bool = True,
    kernel: str | Kernel = "auto",
    structure: Any = "auto",
    other_peaks: str = "auto",
    mask: Interval | Sequence[Interval] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    range: Interval | None = None,
    bins: Any = None,
    column: str | int | None = None,
    columns: Mapping[str, str | int] | None = None,
    weight: str | int | None = None,
    expected_counts: bool = False,
    missing: str | None = None,
    likelihood: str = "auto",
    label: str | None = None,
    unit: str | None = None,
) -> SurveyResult:
    """Scan many spectra, each for a signal of its own, and pay for looking at all of them.

    Peaks are ranked by their global p-value, p. The survey-wide one is 1 − (1 − p)^N, where N is
    the number of valid spectra (Šidák, J. Am. Stat. Assoc. 62 (1967) 626). Nested samples count
    for less, by as much as toys that share their events say. A spectrum that cannot be scanned, or
    is not valid, is listed with its reason.

    Args:
        spectra: A mapping from names to spectra, a ``hist.Stack``, a histogram with further axes,
            or a ROOT file. "file.root:dir/m_*" takes the histograms that match the pattern.
        width: As for ``scan``. This, ``resolution`` and ``shape`` may each be a mapping, whose keys
            are the spectra's names or labels.
        axis: The name of the axis to scan, by default the first numeric one. There is a spectrum
            for each label or bin of the other axes.
        cuts: The name of a numeric axis, such as an anomaly score. The sample above each of its
            edges is scanned.
        toys: Those of each full scan, and those that share the events of nested samples.
        screen: Whether to spare quiet spectra the full scan. A quick score test then gives their
            rows, whose ``method`` is "screen". The leading spectra are always scanned in full.
        executor: Scans the spectra in parallel, with the same result. Processes or a Dask cluster
            are quicker than threads.

    The other arguments are those of ``scan``, and hold for every spectrum.

    Returns:
        A ``SurveyResult``, with the ranked ``peaks``. Its method ``scan`` gives any one's scan.

    Example:
        >>> import numpy as np
        >>> import polon
        >>> edges = np.linspace(100, 160, 61)
        >>> flat = np.random.default_rng(1).poisson(500, (9, 60))
        >>> spectra = {f"simulated {i}": (counts, edges) for i, counts in enumerate(flat)}
        >>> spectra["ATLAS"] = polon.datasets.atlas_diphoton()
        >>> top = polon.survey(spectra, width=1.7).peaks[0]
        >>> top.spectrum, round(top.mass), top.local_z > top.global_z > top.survey_z > 3
        ('ATLAS', 125, True)
    """
    runs = Calculator.of("auto", 0.95, toys, seed, executor, progress).toys
    Method(kernel, structure, other_peaks).likelihood(likelihood)
    optional = {
        "width": width,
        "resolution": resolution,
        "widths": widths,
        "shape": shape,
        "masses": masses,
        "known": known,
        "mask": mask,
    }
    arguments = {key: value for key, value in optional.items() if value is not None} | {
        "sign": one_of(sign, "sign", *SIGNS),
        "toys": runs.count,
        "seed": runs.seed,
        "kernel": kernel,
        "structure": structure,
        "other_peaks": other_peaks,
        "likelihood": likelihood,
    }
    request = Request.checked(
        range, bins, column, columns, weight, expected_counts, missing=missing
    )
    collection = Collection.of(spectra, request, axis, cuts, label, unit)
    for member in collection.members:
        own = arguments_for(member.name, arguments)
        scanned_widths(own.get("width"), own.get("resolution"), widths, own.get("shape"))
    table, trials = surveyed(collection, arguments, runs, screens=switch(screen, "screen"))
    return result_of(collection, arguments, table, trials)
