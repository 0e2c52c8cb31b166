import numpy as np
import pytest
from scipy.special import ndtr
from support.command_line import document, write_table

import polon
from polon.cli.values import as_shape

EDGES = np.linspace(100, 160, 121)


@pytest.fixture
def simulated(folder):
    for mass in (120, 140):
        signal = 1e5 * np.diff(ndtr((EDGES - mass + 1) / (mass / 60)))
        write_table(folder / f"m{mass}.csv", np.rint(signal), EDGES)


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("breit-wigner:gamma=1:3", polon.BreitWigner(gamma=(1.0, 3.0))),
        ("double_gaussian:fraction=0.2,ratio=2", polon.DoubleGaussian(fraction=0.2, ratio=2.0)),
        (
            "exponential-tails:alpha-low=1,alpha_high=2",
            polon.ExponentialTails(alpha_low=1.0, alpha_high=2.0),
        ),
    ],
)
def test_named_shapes(text, shape):
    assert repr(as_shape(text)) == repr(shape)


def test_a_signed_template(folder):
    write_table(folder / "dip.csv", np.array([1.5, 4, -4, -1.5]), np.arange(5.0))
    shape = as_shape("signed:dip.csv", 2.5)
    assert (shape.signed, shape.events, shape.mass) == (True, 11, 2.5)
    with pytest.raises(polon.InputError, match="signed:FILE"):
        as_shape("dip.csv")


def test_fitted_shapes(simulated, tables):
    one = as_shape("voigt:fit=m120.csv,gamma=0.0001", 120)
    assert (one.width, *one.parameters.values()) == pytest.approx((2, 0.0001, -1), rel=0.002)
    several = "gaussian:140=m140.csv,120=m120.csv"
    assert as_shape(several).width(130) == pytest.approx(130 / 60, rel=0.002)
    plain, shifted = (
        document(f"fit a.csv --window 118 132 --width 2 --shape {text}")["mass"]["value"]
        for text in ("gaussian", several)
    )
    assert shifted - plain == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("text", "mass", "cause"),
    [
        ("gaussian:fit=m120.csv,140=m140.csv", None, "fit=INPUT once"),
        ("gaussian:120=m120.csv,120.0=m140.csv", None, "once for each"),
        ("gaussian:120GeV=m120.csv", None, "takes a number"),
        ("gaussian:120=m120.csv", 120, "--template-mass needs"),
        ("signed:absent.csv", None, "neither a shape nor a file"),
    ],
)
def test_bad_shapes(simulated, text, mass, cause):
    with pytest.raises(polon.InputError, match=cause):
        as_shape(text, mass)
