import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import polon
from polon.cli.values import as_setting, as_size


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("sqrt(0.4 + 3e-4*m)", lambda m: math.sqrt(0.4 + 0.0003 * m)),
        ("1+2*m^2/4-m", lambda m: 1 + m * m / 2 - m),
        ("-m^2+2**-1", lambda m: 0.5 - m * m),
        ("max(2,min(m,50))*exp(-log(abs(-m)))", lambda m: np.clip(m, 2, 50) / m),
        (
            "2*points(100:3, 0:1,40:-2)",
            lambda m: 2 * np.interp(m, [0, 40, 100], [1, -2, 3]),
        ),
    ],
)
def test_values_survive_pickling(text, truth):
    function = pickle.loads(pickle.dumps(as_size(text, "--width")))
    for mass in [40, 100, *np.random.default_rng(0).uniform(0, 100, 20)]:
        assert function(mass) == pytest.approx(truth(mass), rel=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "open('made','w') and m",
        "m.real",
        "print(m)",
        "sqrt(m,2)",
        "m if m else 1",
        "m*1j",
        "m*True",
        "m*1e999",
        "m//2",
        "2m",
        "m # 2",
        "M/2",
        "123-127",
        "1.7+-0.1*m",
        "points(1:2)",
        "points(1:2,1:3)",
        "points(1,2,3,4)",
        "points(1:m,2:3)",
        pytest.param("m" + "+1" * 5000, id="long"),
        pytest.param("(" * 500 + "m" + ")" * 500, id="deep"),
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(polon.InputError, match=r"Cannot read .* for --width"):
        as_setting(text, "--width")
    assert not Path("made").exists()


@pytest.mark.parametrize(
    "text", ["sqrt(1-m)", "1/(m-9)", "(-m)^0.5", "m^m^m^m", "points(1:1,8:2)", "points(10:1,20:2)"]
)
def test_a_mass_without_a_value_is_named(text):
    with pytest.raises(polon.InputError, match="has no value at m = 9"):
        as_size(text, "--width")(9)
