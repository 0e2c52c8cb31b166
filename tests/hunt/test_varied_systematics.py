"""Systematics from templates and asymmetric rates, against a pyhf model that is built by hand."""

import hist
import numpy as np
import pytest
import uproot
from scipy.optimize import brentq
from scipy.stats import poisson
from support.command_line import document, refusal
from support.peaks import EDGES, WINDOW, falling, peak, toy
from support.references import poisson_limit

import polon
from polon.hunt.model.interpolation import rate_factor, shape_change

pyhf = pytest.importorskip("pyhf")

AT = {"window": WINDOW, "mass": 125}
BACKGROUND = falling(scale=0.05)
NOMINAL, UP, DOWN = peak(100, width=2), peak(125, 125.8, 2.4), peak(90, 124.7, 1.9)
TEMPLATE = polon.Template((NOMINAL, EDGES), mass=125)
VARIED = polon.Systematic("jes", up=(UP, EDGES), down=(DOWN, EDGES))


def test_the_interpolations_are_those_of_pyhf():
    generator, theta = np.random.default_rng(0), np.linspace(-2.5, 2.5, 41)
    down, up = generator.uniform(0.4, 1.8, (2, 20))
    sets = [[[down, np.ones(20), up]]]
    factors, changes = (
        np.reshape(pyhf.interpolators.get(code)(sets)(theta[None]), (41, 20)) for code in (4, "4p")
    )
    assert rate_factor(up, down, theta[:, None]) == pytest.approx(factors, abs=1e-12)
    assert shape_change(up - 1, down - 1, theta[:, None]) == pytest.approx(changes, abs=1e-12)


def by_pyhf(counts, modifiers):
    """The observed and the median expected limit on μ."""
    near = slice(12, 38)
    signal = [{"name": "mu", "type": "normfactor", "data": None}]
    for kind, (high, low) in modifiers.items():
        sides = {"hi": high, "lo": low}
        if kind == "histosys":
            sides = {f"{key}_data": each[near].tolist() for key, each in sides.items()}
        signal.append({"name": "jes", "type": kind, "data": sides})
    samples = [
        {"name": "signal", "data": NOMINAL[near].tolist(), "modifiers": signal},
        {"name": "background", "data": BACKGROUND[near].tolist(), "modifiers": []},
    ]
    model = pyhf.Model(
        {"channels": [{"name": "only", "samples": samples}]}, poi_name="mu", validate=False
    )
    data = [*counts[near], *model.config.auxdata]

    def excess(mu, which):
        return pyhf.infer.hypotest(mu, data, model, return_expected=True)[which] - 0.05

    return [brentq(excess, 0.3, 4, args=(which,), rtol=2e-3) for which in (0, 1)]


@pytest.mark.parametrize(
    ("systematic", "modifiers"),
    [
        (VARIED, {"normsys": (1.25, 0.9), "histosys": (UP / 1.25, DOWN / 0.9)}),
        (polon.Systematic("jes", rate=(0.05, -0.3)), {"normsys": (1.05, 0.7)}),
        (polon.Systematic("jes", rate=(-0.1, lambda mass: -0.2)), {"normsys": (0.9, 0.8)}),
    ],
)
def test_limits_agree_with_pyhf(systematic, modifiers):
    data = toy(BACKGROUND + NOMINAL, seed=3)
    model = {"shape": TEMPLATE, "background": BACKGROUND, "other_peaks": "none"}
    bare = polon.fit(data, limit=True, **AT, **model).signal_strength_limit
    model["systematics"] = [systematic]
    fit = polon.fit(data, limit=True, **AT, **model)
    scan = polon.scan(data, masses=[123, 125], limits=True, toys=0, **model)
    expected = by_pyhf(data[0], modifiers)
    assert fit.valid
    assert abs(expected[0] / bare.observed - 1) > 0.025
    for limit in (fit.signal_strength_limit, scan.points[1].signal_strength_limit):
        assert [limit.observed, limit.expected] == pytest.approx(expected, rel=0.01)


def test_variations_move_with_the_mass():
    """Data that follow the upward variation 10 GeV higher pull θ to 1, however it is given."""
    counts = BACKGROUND + 3000 * peak(125, 135.8, 2.4)
    own_median = polon.Systematic("jes", up=polon.Template((UP, EDGES)), down=(DOWN, EDGES))
    result = polon.fit(
        (counts, EDGES),
        window=(125, 145),
        mass=135,
        shape=TEMPLATE,
        systematics=[own_median],
        background=BACKGROUND,
        expected_counts=True,
    )
    assert result.systematics["jes"].pull == pytest.approx(1, abs=0.01)
    assert result.signal_strength.value == pytest.approx(3000, rel=0.003)


def simulated(variations, *categories):
    axes = [hist.axis.StrCategory(categories, name="category")] * bool(categories)
    histogram = hist.Hist(
        hist.axis.StrCategory(variations, name="variation"), *axes, hist.axis.Variable(EDGES)
    )
    for label, contents in variations.items():
        histogram[label, ...] = np.outer([1, 2], contents) if categories else contents
    return histogram


@pytest.mark.parametrize(("up", "down"), [("jesUp", "jesDown"), ("jes_up", "jes_down")])
def test_an_axis_of_variations_gives_the_template_and_its_systematics(up, down):
    histogram = simulated({down: DOWN, "nominal": NOMINAL, up: UP}, "a", "b")
    shape, systematics = polon.template_with_systematics(histogram, mass=125)
    data = {"a": toy(BACKGROUND + 5 * UP, 1), "b": toy(BACKGROUND + 10 * UP, 2)}
    model = AT | {"background": dict.fromkeys(data, BACKGROUND)}

    def both(contents):
        return {"a": (contents, EDGES), "b": (2 * contents, EDGES)}

    by_hand = polon.fit(
        data,
        shape={name: polon.Template(each, mass=125) for name, each in both(NOMINAL).items()},
        systematics=[polon.Systematic("jes", up=both(UP), down=both(DOWN))],
        **model,
    )
    result = polon.fit(data, shape=shape, systematics=systematics, **model)
    assert result.systematics["jes"].pull == pytest.approx(1, abs=0.4)
    assert result.systematics == by_hand.systematics
    assert result.signal_strength == by_hand.signal_strength


def test_the_command_line_takes_variations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = toy(BACKGROUND + 5 * UP)
    with uproot.recreate("all.root") as file:
        file["data"], file["axis"] = (
            data,
            simulated({"nominal": NOMINAL, "jesUp": UP, "jesDown": DOWN}),
        )
        file["nominal"], file["up"], file["down"] = ((each, EDGES) for each in (NOMINAL, UP, DOWN))
    rate = polon.Systematic("lumi", rate=(0.05, -0.03))
    result = polon.fit(data, shape=TEMPLATE, systematics=[VARIED, rate], n_signal=200, **AT)
    line = "fit all.root:data --window 120 130 --mass 125 --template-mass 125 --n-signal 1.6*m"
    for shape in (
        "--shape variations:all.root:axis",
        "--shape all.root:nominal --systematic jes:up=all.root:up,down=all.root:down",
    ):
        found = document(f"{line} {shape} --systematic lumi:rate=0.05:-0.03")
        assert found["signal_strength"] == pytest.approx(vars(result.signal_strength), rel=1e-3)
    assert "needs both templates" in refusal(
        f"{line} --shape all.root:nominal --systematic jes:up=all.root:up"
    )


@pytest.mark.parametrize(
    ("variations", "message"),
    [
        ({"jesUp": UP, "jesDown": DOWN}, "label one of its bins 'nominal'"),
        ({"nominal": NOMINAL, "jesUp": UP}, "'jesUp' has no partner"),
        ({"nominal": NOMINAL, "pileup": UP}, "'pileup' ends in neither"),
    ],
)
def test_labels_that_make_no_pair_are_refused(variations, message):
    with pytest.raises(polon.InputError, match=message):
        polon.template_with_systematics(simulated(variations))


@pytest.mark.parametrize(
    ("shape", "sizes", "message"),
    [
        (None, {"up": (UP, EDGES), "down": (DOWN, EDGES)}, "nominal polon.Template"),
        (TEMPLATE, {"up": (UP / 100, EDGES), "down": (DOWN, EDGES)}, "scaled as the nominal"),
        (TEMPLATE, {"up": (UP[:27], EDGES[:28]), "down": (DOWN, EDGES)}, "same range"),
        (TEMPLATE, {"mass": (0.01, -0.02)}, "Only a rate can be a pair"),
        (TEMPLATE, {"rate": (5, -3)}, "must be below 1"),
    ],
)
def test_variations_that_cannot_be_meant_are_refused(shape, sizes, message):
    with pytest.raises(polon.InputError, match=message):
        polon.fit(
            toy(BACKGROUND), shape=shape, systematics=[polon.Systematic("jes", **sizes)], **AT
        )


@pytest.mark.parametrize("rate", [0.017, 0.3])
def test_a_rate_error_loosens_a_limit_from_toys_as_cousins_and_highland_say(rate):
    """With 2 events on 1.5, fluctuating constraints took the limit from 5.1 to 4.6."""
    result = polon.fit(
        (np.array([1, 0, 1, 2, 0, 2, 1]), np.arange(8)),
        window=(3, 4),
        mass=3.5,
        width=0.05,
        background=[1.5] * 7,
        systematics=[polon.Systematic("luminosity", rate=rate)],
        limit=True,
        calculator="toys",
    )
    theta, weights = np.polynomial.hermite_e.hermegauss(21)

    def cls(signal):
        chances = poisson.cdf(2, 1.5 + signal * (1 + rate) ** theta)
        return chances @ weights / weights.sum() / poisson.cdf(2, 1.5)

    limit = brentq(lambda signal: cls(signal) - 0.05, 1, 20)
    assert limit > poisson_limit(2, 1.5)
    assert result.limit.observed == pytest.approx(limit, abs=3 * result.limit.observed_error)
    assert result.limit.observed_error < 0.1
