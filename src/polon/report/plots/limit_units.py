"""Which of a scan's limits a figure shows: on events, on a cross section or on the strength."""

from collections.abc import Callable

from polon._checks import one_of
from polon._errors import InputError
from polon.hunt.results import ExpectedPoint, Limit, ScanPoint, ScanResult
from polon.report.plots import canvas
from polon.report.plots.canvas import literal
from polon.report.wording import level

Efficiency = float | Callable[[float], float] | None
Reader = Callable[[ScanPoint | ExpectedPoint], Limit | None]

# For each quantity: the points' attribute, and what a scan needs in order to have it.
_QUANTITIES = {
    "events": ("limit", ""),
    "cross_section": ("cross_section_limit", "luminosity="),
    "signal_strength": ("signal_strength_limit", "a Template or n_signal="),
}


def limit_reader(
    result: ScanResult,
    quantity: str | None,
    luminosity: float | None,
    efficiency: Efficiency,
    unit: str,
) -> tuple[Reader, str]:
    """How to get the limit that is to be drawn from a point, and the title of its axis."""
    canvas.require(result, ScanResult, "scan")
    if efficiency is not None and luminosity is None:
        raise InputError("An efficiency needs the luminosity too, to give a cross section.")
    first = next((point for point in result.points if point.limit), None)
    if first is None or first.limit is None:
        raise InputError("This scan has no limits; run it with limits=True (--limits).")
    if quantity is None:
        is_cross_section = luminosity is not None or first.cross_section_limit is not None
        quantity = "cross_section" if is_cross_section else "events"
    attribute, needs = _QUANTITIES[one_of(quantity, "quantity", *_QUANTITIES)]
    if luminosity is None and getattr(first, attribute) is None:
        raise InputError(f"This scan has no limits on the {quantity}; run it with {needs}.")
    if luminosity is not None and quantity != "cross_section":
        raise InputError(
            f"luminosity= gives a cross section, not {quantity}. For the label alone, give lumi=."
        )

    def read(point: ScanPoint | ExpectedPoint) -> Limit | None:
        if point.limit is None or luminosity is None:
            stored: Limit | None = getattr(point, attribute)
            return stored
        share = efficiency(point.mass) if callable(efficiency) else efficiency
        return point.limit.as_cross_section(
            luminosity=luminosity, efficiency=1 if share is None else share
        )

    missing = "missing " if result.sign == "deficit" else ""
    if luminosity is not None:
        product = r"\sigma \times B \times \epsilon" if efficiency is None else r"\sigma \times B"
        what = f"{missing}${product}$ [{literal(unit)}]"
    elif quantity == "cross_section":
        what = f"{missing}cross section [{literal(unit)}]"
    elif quantity == "signal_strength":
        what = r"signal strength $\mu$"
    else:
        what = "missing events" if missing else "signal events"
    return read, rf"{level(first.limit)} CL$_\mathrm{{s}}$ limit on {what}"
