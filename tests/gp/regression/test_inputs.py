import numpy as np
import pandas as pd
import pytest

from polon import RBF, InputError, NotFittedError, PoLoN

FRAME = pd.DataFrame({"a": [1, 2, 3, 4], "b": [0.5, 0.1, 0.9, 0.3]}, index=[7, 5, 3, 1])
X, COUNTS = [1, 2, 3], [4, 5, 6]


def held():
    return PoLoN(RBF(2, 3), optimise=False)


@pytest.mark.parametrize(
    "table",
    [
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.to_dict("list"),
        FRAME.to_records(index=False),
        FRAME.to_numpy().tolist(),
    ],
    ids=["frame", "nullable", "dictionary", "records", "lists"],
)
def test_every_kind_of_table_gives_the_same_fit(table):
    model = held().fit(table, pd.Series([3, 1, 4, 1], dtype="uint8"), exposure=(1, 2, 1, 2))
    plain = held().fit(FRAME.to_numpy(), np.array([3.0, 1, 4, 1]), exposure=np.array([1, 2, 1, 2]))
    assert model.log_evidence == plain.log_evidence
    np.testing.assert_array_equal(model.predict(table).mu, plain.predict(FRAME.to_numpy()).mu)


def test_columns_are_found_by_name():
    model = held().fit(FRAME, [3, 1, 4, 1])
    shuffled = FRAME.assign(note="text")[["note", "b", "a"]]
    np.testing.assert_array_equal(model.predict(shuffled).mu, model.predict(FRAME).mu)
    with pytest.raises(InputError, match="no column named 'b'"):
        model.predict(FRAME[["a"]])


@pytest.mark.parametrize(
    ("x", "counts", "exposure", "message"),
    [
        (X, [4, 5], None, r"X has 3 rows, but counts has shape \(2,\)"),
        (X, COUNTS, [1, 2], r"X has 3 rows, but exposure has shape \(2,\)"),
        (np.ones((3, 2, 2)), COUNTS, None, r"X has shape \(3, 2, 2\)"),
        ([[1, 2], [3], [4]], COUNTS, None, "rows of equal length"),
        ([], [], None, "no rows"),
        ([1, np.nan, 3], COUNTS, None, "X must be finite, but row 1 holds NaN"),
        ([1, 2, np.inf], COUNTS, None, "X must be finite, but row 2 holds inf"),
        (pd.DataFrame({"a": pd.array([1, None, 3])}), COUNTS, None, "NaN|missing"),
        (np.ma.masked_equal(X, 2), COUNTS, None, "masked"),
        (["1", "2", "3"], COUNTS, None, "holds text"),
        (pd.date_range("2020", periods=3), COUNTS, None, "holds dates"),
        (X, [4, np.nan, 6], None, "counts must be finite"),
        (X, [4, -1, 6], None, "counts must not be negative, but row 1"),
        (X, [4, 5.5, 6], None, "counts must be whole numbers.*exposure"),
        (X, COUNTS, 0, "exposure must be positive"),
        (X, COUNTS, [1, -2, 1], "exposure must be positive and finite, but row 1"),
        (X, COUNTS, np.nan, "exposure must be positive"),
    ],
)
def test_bad_data_are_refused_and_leave_no_stale_fit(x, counts, exposure, message):
    model = held().fit(X, COUNTS)
    with pytest.raises(InputError, match=message):
        model.fit(x, counts, exposure=exposure)
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"likelihood": "gaussian"}, "likelihood must be one of"),
        ({"dispersion": 0.1}, "needs likelihood='negative_binomial'"),
        ({"optimise": False}, "length_scale is held fixed, but has none"),
        ({"fixed": ["period"]}, "no hyperparameter 'period'.*length_scale, amplitude"),
        ({"fixed": {"amplitude": 1}}, "fixed takes names"),
        ({"bounds": {"amplitude": (2, 1)}}, "low < high"),
        ({"bounds": {"amplitude": 3}}, r"must be \(low, high\)"),
        ({"bounds": {"amplitude": (-1, 1)}}, "lower bound of amplitude"),
        ({"bounds": [(1, 2)]}, "bounds must look like"),
        ({"jitter": -1}, "jitter must be"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"max_rank": 2.5}, "max_rank must be a whole number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        PoLoN(RBF(), **options).fit(X, COUNTS)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda model: model.predict([[1, 2]]), "2 column.*fitted to 1"),
        (lambda model: model.predict([np.nan]), "X must be finite"),
        (lambda model: model.predict(X, exposure=0), "exposure must be positive"),
        (lambda model: model.sample_rates(X, 0), "size must be"),
        (lambda model: model.sample_rates(X, seed="one"), "seed must be"),
        (lambda model: model.log_evidence_at({"sigma": 1}), "no hyperparameter 'sigma'"),
        (lambda model: model.log_evidence_at({"amplitude": -1}), "must be positive"),
        (lambda model: model.log_evidence_at([1, 2]), "by name"),
    ],
)
def test_bad_requests_are_refused(use, message):
    with pytest.raises(InputError, match=message):
        use(held().fit(X, COUNTS))


@pytest.mark.parametrize(
    "use",
    [
        lambda model: model.predict(X),
        lambda model: model.sample_rates(X),
        lambda model: model.log_evidence,
        lambda model: model.log_evidence_at({"amplitude": 1}),
        lambda model: model.converged,
    ],
)
def test_nothing_comes_before_a_fit(use):
    with pytest.raises(NotFittedError, match=r"Call fit\(X, counts\) first"):
        use(PoLoN())


def test_one_point_and_none_can_be_predicted():
    model = held().fit(X, COUNTS)
    assert model.predict(2).mean == pytest.approx(model.predict(X).mean[1:2])
    assert model.predict([]).mean.shape == (0,)
    assert model.sample_rates([], 2).shape == (2, 0)
