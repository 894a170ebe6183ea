import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import tensormend as tm
from tensormend.sklearn import TensorImputer
from tensormend.solvers.gaussian.rows import RowModel


def samples(rows, columns=12, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(rows, 2)) @ rng.normal(size=(2, columns)) * np.logspace(-3, 3, columns)
    return truth, np.where(rng.random(truth.shape) < 0.2, np.nan, truth)


@parametrize_with_checks([TensorImputer(), TensorImputer("halrtc", ordered=True)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_unseen_rows_are_filled_each_on_its_own():
    truth, x = samples(200)
    imputer = TensorImputer().fit(x[:150])
    filled, known = imputer.transform(x[150:]), ~np.isnan(x[150:])
    assert np.array_equal(filled[known], x[150:][known])
    assert np.sqrt(np.mean(((filled - truth[150:]) / truth.std(0))[~known] ** 2)) < 0.05
    np.testing.assert_allclose(np.vstack([imputer.transform(row[None]) for row in x[150:]]), filled, rtol=1e-6)


def test_no_column_is_dropped_in_a_pipeline():
    truth, x = samples(80, 5)
    frame = pd.DataFrame(x, range(100, 180), list("abcde")).assign(c=np.nan)
    pipeline = make_pipeline(TensorImputer("halrtc"), Ridge()).set_output(transform="pandas")
    with pytest.warns(tm.TensormendWarning, match="no value of c"):
        pipeline.fit(frame[:60], truth[:60, 4])
    filled = pipeline[0].transform(frame[60:])
    assert filled.columns.equals(frame.columns) and filled.index.equals(frame.index[60:])
    assert np.isfinite(filled).all(axis=None) and pipeline.score(frame[60:], truth[60:, 4]) > 0.8


def test_ordered_rows_are_filled_from_their_neighbours_in_time():
    truth = np.sin(np.arange(120)[:, None] / 8 + np.arange(6))
    x = truth.copy()
    x[[30, 100]] = np.nan
    imputer = TensorImputer(shape=(3, 2), ordered=True)
    np.testing.assert_allclose(imputer.fit_transform(x[:90]), truth[:90], atol=0.05)
    np.testing.assert_allclose(imputer.transform(x[90:]), truth[90:], atol=0.05)


@pytest.mark.parametrize("ordered", [False, True])
def test_indicators_mark_the_gaps_of_the_columns_that_had_some_in_training(ordered):
    truth, x = samples(60, 3)
    frame = pd.DataFrame(x, columns=list("abc"))
    train, new = frame[:40].assign(b=truth[:40, 1]), frame[40:]
    assert new.isna().any().all()
    plain, marked = (
        TensorImputer("halrtc", ordered=ordered, add_indicator=adds).set_output(transform="pandas").fit(train)
        for adds in (False, True)
    )
    filled = marked.transform(new)
    assert list(filled) == ["a", "b", "c", "missingindicator_a", "missingindicator_c"]
    assert filled[["a", "b", "c"]].equals(plain.transform(new))
    np.testing.assert_array_equal(filled.iloc[:, 3:], new[["a", "c"]].isna())
    assert not marked.transform(new.fillna(0)).iloc[:, 3:].any(axis=None)


@pytest.mark.parametrize("keywords", [{"shape": (5, 2)}, {"method": "nothing"}, {"ordered": 0}])
def test_bad_parameters_are_refused_by_fit(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        TensorImputer(**keywords).fit(np.ones((4, 6)))


@pytest.mark.parametrize("count", [3, 40])
def test_the_row_model_gives_the_conditional_mean(count):
    rng = np.random.default_rng(0)
    rows, row = rng.normal(size=(count, 10)), rng.normal(size=10)
    model, gaps = RowModel.learn(rows, np.ones(rows.shape, bool), rng), np.arange(10) < 6
    covariance = np.cov(rows.T, bias=True) + model.noise * np.diag(rows.var(0))
    weights = np.linalg.solve(covariance[~gaps][:, ~gaps], (row - rows.mean(0))[~gaps])
    expected = rows.mean(0)[gaps] + covariance[gaps][:, ~gaps] @ weights
    np.testing.assert_allclose(model.filled(np.where(gaps, np.nan, row)[None])[0, gaps], expected)
