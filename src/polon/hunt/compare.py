"""One signal on the process, on the usual functions, and on their envelope."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from polon._blas import single_blas_thread
from polon._checks import interval, one_of, switch
from polon._errors import memory_advice
from polon.gp.kernels.base import Kernel
from polon.hunt.assemble.compared import Compared
from polon.hunt.assemble.summary import results_of
from polon.hunt.functions.families import Library
from polon.hunt.infer.calculator import Calculator
from polon.hunt.inputs.analysis import Analysis
from polon.hunt.inputs.arguments import LEVEL_HINT
from polon.hunt.inputs.method import Method
from polon.hunt.model import building
from polon.hunt.model.declared import Peak, Size, Systematic
from polon.hunt.results import ComparisonResult, Interval
from polon.hunt.shapes import Shape, Template
from polon.hunt.shapes.settings import Setting
from polon.hunt.steps.background_shape import with_background_shape
from polon.hunt.steps.measure import two_stages
from polon.spectra.request import Request

Density = Callable[..., Any]


@memory_advice()
@single_blas_thread()
def compare(
    data: Any,
    *,
    window: Interval,
    mass: Setting | None = None,
    width: Setting | Mapping[str, Setting | None] | None = None,
    shape: Shape | str | Mapping[str, Shape] | None = None,
    functions: Sequence[str | Density | Mapping[str, Density]] | None = None,
    sqrt_s: float | None = None,
    n_signal: Size | Mapping[str, Size] | None = None,
    fractions: Mapping[str, float] | None = None,
    known: Mapping[str, Peak | Template] | None = None,
    systematics: Sequence[Systematic] = (),
    luminosity: float | Mapping[str, float] | None = None,
    efficiency: Size | Mapping[str, Size] | None = None,
    background_shape: Any = None,
    kernel: str | Kernel = "auto",
    structure: Any = "auto",
    other_peaks: str = "auto",
    mask: Interval | Sequence[Interval] | None = None,
    limit: bool = True,
    confidence_level: float = 0.95,
    calculator: str = "auto",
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
) -> ComparisonResult:
    """Fit a signal on the process, on standard functions, and on the envelope of those.

    Each function takes the place of the process in the same likelihood. Systematics, known peaks,
    structure and significant other peaks stay. A family's order is picked by an F-test on the
    sidebands. The envelope is the least of the functions' −log L at each yield, plus ½ for each
    parameter (Dauncey, Kenzie, Wardle and Davies, JINST 10 (2015) P04015).

    Args:
        functions: By default the families "bernstein", "expsum", "powsum", "laurent", "exppoly"
            and "dijet". A name with an order, such as "exppoly3", is that function alone. Your own
            is a density of the mass whose other arguments have their starting values as defaults;
            name it as ``{"name": function}``.
        sqrt_s: The collision energy in the dijet function, in the axis's unit. By default it is
            the input's own, or else 13 TeV. An axis without a unit is taken to be in GeV.
        background_shape: As in ``fit``. Only the process gets it.
        limit: Without the limits, a comparison takes about half the time.
        calculator: "auto" or "asymptotic", as in ``fit``.

    The other arguments are those of ``fit``.

    Returns:
        A ``ComparisonResult``. Its ``process``, its ``envelope`` and each of its ``fits`` have an
        ``n_signal``, a ``local_z``, a ``limit`` and a ``goodness_of_fit``, and say if ``valid``.

    Example:
        >>> import polon
        >>> h = polon.datasets.atlas_diphoton()
        >>> result = polon.compare(h, window=(120, 130), mass=125, width=1.7)
        >>> result.chosen["exppoly"], result.process.local_z > 5, result.envelope.local_z > 5
        ('exppoly3', True, True)
    """
    limit = switch(limit, "limit", LEVEL_HINT)
    one_of(calculator, "calculator", "auto", "asymptotic")
    calculation = Calculator.of(calculator, confidence_level, 0, 0, None, progress)
    analysis = Analysis.read(
        data,
        Request.checked(range, bins, column, columns, weight, expected_counts, missing=missing),
        Method(kernel, structure, other_peaks, progress=progress),
        likelihood=likelihood,
        mask=mask,
        label=label,
        unit=unit,
        known=known,
        luminosity=luminosity,
        efficiency=efficiency,
    )
    read, window = analysis.data, interval(window, "window")
    read.require_unmasked(window)
    library = Library.of(read, sqrt_s)
    ladders = library.ladders(functions)
    normalisation = analysis.normalisation(
        window, mass, shape=shape, fractions=fractions, n_signal=n_signal
    ).requiring_shares()
    signal = building.signal(
        read.spectra, window, mass=mass, width=width, shape=shape, shares=normalisation.shares
    )
    (signal,) = analysis.with_systematics([signal], systematics)

    method = with_background_shape(analysis.method, read, background_shape, signal, window=window)
    stages = two_stages(read, method, [signal], [window], analysis.known)
    (process,) = results_of(
        read, method, stages, [window], calculation, [normalisation], minos=True, limit=limit
    )
    compared = Compared(read, stages, signal, ladders, calculation, limit)
    return compared.result(process, library.sqrt_s)
