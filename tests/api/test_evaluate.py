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


def test_methods_of_repair_are_scored_on_spoiled_entries():
    class Untouched:
        def repair(self, x):
            seen.append(x)
            return x

    seen = []
    robust, untouched = tm.evaluate(HOLEY, methods=[Untouched(), "trpca-snn"])
    wrong = np.concatenate([(x - TRUTH)[np.isfinite(x) & (x != TRUTH)] for x in seen])
    assert len(wrong) == len(seen) * round(0.05 * np.isfinite(HOLEY).sum())
    assert (untouched.rmse, untouched.mae) == pytest.approx((np.sqrt(np.mean(wrong**2)), np.abs(wrong).mean()))
    assert untouched.found == untouched.false_alarms == 0 and untouched.harm < 1e-9
    assert robust.rmse < 0.2 * untouched.rmse and robust.found > 0.8 and robust.false_alarms < 0.05


def test_a_repair_is_charged_for_what_it_does_to_sound_entries():
    scores = tm.evaluate(TRUTH, methods=[lambda x: TRUTH + 2, lambda x: TRUTH + 3 * (x != TRUTH)], spoil=0.2)
    figures = [(score.rmse, score.harm, score.false_alarms) for score in scores]
    np.testing.assert_allclose(figures, [(3, 0, 0), (2, 2, 1)], atol=1e-9)
    assert str(scores).split()[4:7] == list(scores.to_pandas().columns[4:]) == ["found", "false_alarms", "harm"]


def test_spoiled_values_keep_each_variables_range_and_spare_categories():
    pd, rng, seen = pytest.importorskip("pandas"), np.random.default_rng(0), []
    frame = pd.DataFrame({"kelvin": rng.normal(300, 1, 90), "n": rng.poisson(9, 90), "kind": rng.integers(0, 3, 90)})
    tm.evaluate(frame, methods=lambda x: seen.append(x) or x, spoil=0.3, kinds={"n": "count", "kind": "category"})
    for x in seen:
        assert (x.min(0) >= frame.min()).all() and (x.max(0) <= frame.max()).all()
        assert (x != frame.to_numpy()).any(0).tolist() == [True, True, False] and not (x[:, 1] % 1).any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"spoil": 0}, "spoil"),
        ({"spoil": 5}, "at most 0.5"),
        ({"methods": ["rtrc", "halrtc"]}, "halrtc is a method for"),
    ],
)
def test_a_repair_that_cannot_be_scored_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        tm.evaluate(HOLEY, **options)
