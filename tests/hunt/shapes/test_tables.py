"""What the solver relies on when it evaluates many sets of parameters at once."""

import pickle

import numpy as np
import pytest
from scipy import stats

import polon
from polon.hunt.shapes import GaussianAtCentres

EDGES = np.linspace(100, 150, 51)
BUMP = 1e4 * np.diff(stats.norm.cdf(EDGES, 125, 2))
SHAPES = [
    polon.Gaussian(),
    GaussianAtCentres(),
    polon.CrystalBall(alpha_low=1.2, n_low=3.5, alpha_high=1.8, n_high=12.0, shift=0.3),
    polon.ExponentialTails(alpha_low=0.7, alpha_high=1.3),
    polon.DoubleGaussian(fraction=0.2, ratio=2.5, offset=-1.0),
    polon.Voigt(gamma=2.0),
    polon.BreitWigner(gamma=2.0),
    polon.Template((BUMP, EDGES)),
    polon.Template((np.gradient(BUMP), EDGES), signed=True),
    polon.fit_shape((np.rint(BUMP), EDGES), shape=polon.Gaussian, mass=124),
]
every_shape = pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: type(shape).__name__)


@every_shape
def test_each_row_is_the_fractions_whichever_argument_varies(shape):
    plain = {"mass": 124.3, "width": 1.7, **shape.parameters}
    factors = [1.0, 1.02, 0.97]
    for names in [[name] for name in plain] + [list(plain)]:
        columns = {name: plain[name] * np.array(factors)[:, None] for name in names}
        rows = [
            shape.fractions(EDGES, **plain | {name: plain[name] * factor for name in names})
            for factor in factors
        ]
        table = shape._table(EDGES, **plain | columns)
        assert table == pytest.approx(np.array(rows), rel=1e-10, abs=1e-300)
        part = shape._table(EDGES[30:37], **plain | columns)
        assert part == pytest.approx(table[:, 30:36], rel=1e-12, abs=0)


@every_shape
@pytest.mark.parametrize("name", ["mass", "width"])
def test_tiny_forward_differences_give_the_slope(shape, name):
    def table(step):
        place = {"mass": np.linspace(123, 127, 41)[:, None], "width": 1.5}
        return shape._table(EDGES, **place | {name: place[name] + step}, **shape.parameters)

    slope = (table(1e-4) - table(-1e-4)) / 2e-4
    assert abs(slope).max() > 0.01
    assert (table(1.5e-6) - table(0)) / 1.5e-6 == pytest.approx(slope, abs=1e-5)


@every_shape
def test_any_positive_width_gives_finite_fractions_and_no_warning(shape):
    widths = np.array([5e-324, 1e-200, 1e-20, 1e20, 1e200, 1.7e308])
    table = shape._table(EDGES, 124.4, widths[:, None], **shape.parameters)
    assert table == pytest.approx(
        np.array([shape.fractions(EDGES, 124.4, width, **shape.parameters) for width in widths])
    )
    assert abs(table).sum(axis=1).max() <= 1 + 1e-12
    assert abs(table[3:]).max() < 1e-12


@every_shape
def test_pickles_name_no_private_layout(shape):
    data = pickle.dumps(shape)
    assert b"polon.hunt" not in data
    again = pickle.loads(data)
    assert (again.signed, again.width, repr(again)) == (shape.signed, shape.width, repr(shape))


@pytest.mark.parametrize("base", [polon.Shape, polon.Gaussian])
def test_a_users_fractions_get_floats_once_for_each_distinct_row(base):
    calls = []

    class Logistic(base):
        def fractions(self, edges, mass, width, skew):
            calls.append((mass, width, skew))
            return np.diff(stats.logistic.cdf(edges, mass + skew, width))

    table = Logistic()._table(EDGES, np.array([[125], [120], [125]]), 2, skew=1.0)
    assert calls == [(125, 2, 1), (120, 2, 1)]
    assert {type(value) for call in calls for value in call} == {float}
    assert table == pytest.approx(np.diff(stats.logistic.cdf(EDGES, [[126], [121], [126]], 2)))
