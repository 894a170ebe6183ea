import re
from pathlib import Path

import numpy as np
import pytest
from sklearn.impute import SimpleImputer

import tensormend as tm

TRUTH = 100 + np.outer(np.sin(np.arange(60) / 6), np.cos(np.arange(50) / 5))
HOLEY = np.where(np.random.default_rng(0).random(TRUTH.shape) < 0.2, np.nan, TRUTH)


def test_scores_come_best_first_as_records_a_table_and_a_frame():
    scores = tm.evaluate(HOLEY, methods=[SimpleImputer(), "interpolation", tm.methods.CPALS(rank=2)])
    assert [score.method for score in scores] == ["cp-als(rank=2)", "interpolation", "SimpleImputer"]
    assert all(0 < score.mae <= score.rmse and score.seconds > 0 for score in scores)
    assert (
        str(scores).splitlines()[0].split() == list(scores.to_pandas().columns) == ["method", "rmse", "mae", "seconds"]
    )


def test_errors_are_in_the_units_of_the_data():
    (score,) = tm.evaluate(HOLEY, methods=lambda x: np.where(np.isnan(x), TRUTH + 3, x))
    assert (score.rmse, score.mae) == pytest.approx((3, 3))


def test_a_method_of_ones_own_never_sees_the_hidden_values():
    class Spy:
        name = "spy"

        def complete(self, x):
            seen.append(x.copy())
            return np.nan_to_num(x)

    seen = []
    (score,) = tm.evaluate(TRUTH, gaps=np.isnan(HOLEY), methods=[Spy()])
    assert (score.method, round(score.rmse)) == ("spy", 100)
    for x in seen:
        assert np.isnan(x[np.isnan(HOLEY)]).all()
        assert np.isnan(x[~np.isnan(HOLEY)]).mean() == pytest.approx(0.1, abs=0.01)


def test_a_series_is_scored_with_the_methods_that_take_one():
    scores = tm.evaluate(HOLEY[:, 3])
    assert {score.method for score in scores} == {"auto", "kriging", "interpolation"}


@pytest.mark.parametrize(
    ("methods", "cause"),
    [([], "empty"), (["halrtk"], "halrtc"), ([3], "not a method"), ([np.ravel], "shape"), ([np.copy], "left NaN")],
)
def test_a_bad_method_is_named(methods, cause):
    with pytest.raises(ValueError, match=cause):
        tm.evaluate(HOLEY, methods=methods)


def test_the_example_in_the_docs_runs():
    page = (Path(__file__).parents[2] / "docs" / "own-method.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    errors = {score.method: score.rmse for score in names["scores"]}
    assert errors["hard-impute"] < errors["interpolation"]
