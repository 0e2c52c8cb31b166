"""Numbers as text, rounded as the Particle Data Group rounds them."""

import math
from decimal import Decimal, localcontext

from polon.hunt.results import Estimate, Interval

# Powers of ten between which a number is written out in full.
_SMALLEST_PLAIN, _LARGEST_PLAIN = -4, 8
_SMALLEST_P = 1e-300


def with_unit(text: str, unit: str) -> str:
    return f"{text} {unit}" if unit else text


def number(value: float, digits: int = 3) -> str:
    """A number with no error: ``digits`` significant figures, or all of its whole part."""
    if not math.isfinite(value):
        return "undefined"
    text = f"{value + 0.0:.{digits}g}"
    if 10**digits <= abs(float(text)) < 10 ** (_LARGEST_PLAIN + 1):
        text = f"{value:.0f}"
    mantissa, _, exponent = text.partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else _grouped(Decimal(text))


def position(value: float, unit: str = "") -> str:
    """A place on the axis, with enough figures to give back what a user typed."""
    return with_unit(number(value, 6), unit)


def position_within(value: float, width: float, unit: str = "") -> str:
    """The mass of a peak with no error of its own, to about a tenth of the peak's width."""
    if not (math.isfinite(value) and value and 0 < width < math.inf):
        return position(value, unit)
    digits = Decimal(value).adjusted() - Decimal(f"{width:.2e}").adjusted() + 2
    return with_unit(number(value, min(max(digits, 2), 15)), unit)


def span(interval: Interval, unit: str = "") -> str:
    return f"{position(interval[0])} to {position(interval[1], unit)}"


def sigma(z: float) -> str:
    """A significance, to two decimals."""
    return f"{round(z, 2) + 0.0:.2f}σ"


def probability(p: float | None, error: float | None = None) -> str:
    """A p-value with its relation, as in "p = 0.31". Near 0 or 1 it is a bound, with no error."""
    if p is None:
        return "p not available"
    if p < _SMALLEST_P:
        return f"p < {number(_SMALLEST_P)}"
    if p > 0.99:
        return "p > 0.99"
    return f"p = {number(p, 2)} ± {number(error, 1)}" if error else f"p = {number(p, 2)}"


def measured(value: float, error: float | None, unit: str = "", *, fine: bool = False) -> str:
    """A value and its error, as in "124.74 ± 0.28 GeV". A ``fine`` error always has two figures."""
    if error is None or not math.isfinite(value + error):
        return f"{with_unit(number(value, 5), unit)} (no error)"
    if error <= 0:
        return with_unit(number(value, 6), unit)
    (centre, spread), power = _rounded([value, error], _last_place(error, fine))
    text = f"{centre} ± {spread}"
    return with_unit(f"({text})e{power}" if power else text, unit)


def estimate(parameter: Estimate, unit: str = "", *, minos: bool = True, fine: bool = False) -> str:
    """A parameter with its HESSE error, and its MINOS errors where they differ visibly."""
    if parameter.fixed:
        return f"{position(parameter.value, unit)} (fixed)"
    text = measured(parameter.value, parameter.error, unit, fine=fine)
    if not (minos and parameter.lower and parameter.upper):
        return text
    sides = [abs(parameter.upper), abs(parameter.lower)]
    if parameter.error and all(abs(side / parameter.error - 1) < 0.05 for side in sides):
        return text
    # A side that a bound cuts off may be all but zero.
    (upper, lower), power = _rounded(sides, _last_place(max(min(sides), max(sides) / 100), fine))
    if upper == lower and f"± {upper} " in f"{text} ":
        return text
    scale = f"e{power}" if power else ""
    return f"{text} (MINOS +{upper}{scale} -{lower}{scale})"


def strength(parameter: Estimate, *, minos: bool = False) -> str:
    """A signal strength as the experiments quote it: "1.04 ± 0.38" and not "1.0 ± 0.4"."""
    return estimate(parameter, minos=minos, fine=True)


def width_of(parameter: Estimate, unit: str = "", *, minos: bool = True) -> str:
    """A width. A fixed one has three figures if it was computed, and else all that were typed."""
    if parameter.fixed and float(f"{parameter.value:.6g}") != parameter.value:
        return f"{with_unit(number(parameter.value), unit)} (fixed)"
    return estimate(parameter, unit, minos=minos)


def _last_place(error: float, fine: bool) -> int:
    """The power of ten of the last figure kept.

    An error that starts with 100 to 354 keeps two figures, and one with 355 to 949 keeps one.
    From 950 it rounds up to 1000 and keeps two, which is the same place. iminuit's
    ``pdg_format`` rounds alike, but drops significant zeros: its "1.00 ± 0.10" is "1.0 ± 0.1".
    """
    mantissa, exponent = f"{error:.12e}".split("e")
    return int(exponent) - (float(mantissa) < (9.95 if fine else 3.55))


def _rounded(values: list[float], place: int) -> tuple[list[str], int]:
    """The values to a common decimal place, and the power of ten taken out of them, if any."""
    with localcontext(prec=700):  # enough for any two floats
        exact = [Decimal(str(float(v))).quantize(Decimal(1).scaleb(place)) for v in values]
        size = max(each.adjusted() for each in exact)
        power = 0 if _SMALLEST_PLAIN <= size <= _LARGEST_PLAIN else size
        scaled = [(each or abs(each)).scaleb(-power) for each in exact]
    return [_grouped(each) for each in scaled], power


def _grouped(value: Decimal) -> str:
    return f"{value:,f}" if value.adjusted() >= 4 else f"{value:f}"
