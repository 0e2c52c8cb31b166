import mpmath
import pytest

from polon.hunt.infer.significance import signed_z


@pytest.mark.parametrize("yields", [1, 2, 3, 6])
@pytest.mark.parametrize("q", [7.0, 40.0, 40_000.0])
def test_z_has_half_of_the_chi_square_tail(q, yields):
    z = signed_z(q, 1.0, yields)
    tail = mpmath.gammainc(yields / 2, q / 2, regularized=True)
    assert float(mpmath.log(mpmath.ncdf(-z))) == pytest.approx(
        float(mpmath.log(tail / 2)), rel=1e-9
    )
    assert signed_z(q, -1.0, yields) == -z
