"""Tables of independent rows: the donors, the forest, and what they make of copies, categories and wide tables."""

import numpy as np
import pandas as pd
import pytest

import tensormend as tm
from tensormend.auto.complete import effort
from tensormend.cli import run
from tensormend.solvers.regression import donors
from tensormend.solvers.regression.forest import extra_trees
from tensormend.solvers.regression.similar_rows import SimilarRows

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")


def test_the_linear_prediction_is_the_conditional_mean():
    rng = np.random.default_rng(0)
    covariance = np.cov(rng.normal(size=(6, 12)))
    rows = np.where(rng.random((20, 5)) < 0.4, np.nan, rng.normal(size=(20, 5))).astype(np.float32)
    for row, found in zip(rows, donors._conditional_means(covariance, rows), strict=True):
        seen = np.flatnonzero(~np.isnan(row))
        expected = covariance[-1, seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], row[seen])
        assert found == pytest.approx(expected, abs=1e-5)


def test_the_nearest_donors_go_by_what_a_row_has_and_are_never_itself():
    rng = np.random.default_rng(0)
    pool, weights = rng.normal(size=(3, 50)).astype(np.float32), np.float32([1, 0.5, 0.2])
    rows = pool.T[:4].copy()
    rows[:, 1] = np.nan
    nearest, _ = donors._nearest(rows, pool, weights, np.arange(4))
    distances = np.nansum(np.abs(rows[:, None] - pool.T) * weights, -1)
    np.testing.assert_array_equal(nearest, np.argsort(distances)[:, 1 : donors.N_NEAREST + 1])


def test_a_forest_learns_an_interaction_and_what_a_gap_means():
    rng = np.random.default_rng(0)
    features = np.where(rng.random((1500, 3)) < [0.2, 0, 0], np.nan, rng.normal(size=(1500, 3)))
    targets = np.where(np.isnan(features[:, 0]), 3, np.sign(features[:, 0] * features[:, 1]))
    trees = extra_trees(features[:1000], targets[:1000], 40, rng)
    assert np.mean((trees.predict(features[1000:]) - targets[1000:]) ** 2) < 0.25 * targets.var()


def error(truth, gaps, **keywords):
    return tm.metrics.rmse(truth, tm.complete(truth, gaps=gaps, ordered=(), **keywords).data, where=gaps)


def test_a_row_is_filled_from_its_copy():
    rng = np.random.default_rng(0)
    truth = rng.permutation(np.repeat(rng.normal(size=(30, 6)), 4, 0))
    assert error(truth, rng.random(truth.shape) < 0.1) < 0.4


def test_a_curved_relation_is_found_among_many_columns():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(200, 120)) * 2
    truth[:, 0] = np.abs(truth[:, 77])
    gaps = (rng.random(truth.shape) < 0.2) & (np.arange(120) == 0)
    assert error(truth, gaps, method=SimilarRows()) < 0.65 * truth[:, 0].std()


def test_a_column_that_is_mostly_lost_with_the_target_is_not_leaned_on():
    rng = np.random.default_rng(0)
    driver = rng.normal(size=400)
    target = np.abs(driver) + rng.normal(0, 0.1, 400)
    truth = np.c_[target, target + rng.normal(0, 0.01, 400), driver]
    is_lost = rng.random(400) < 0.3
    gaps = np.c_[is_lost, is_lost & (rng.random(400) < 0.9), np.zeros(400, bool)]
    assert error(truth, gaps, method=SimilarRows()) < 0.2


def test_a_column_of_text_helps_in_the_library_and_the_command(tmp_path):
    rng = np.random.default_rng(0)
    group, dose = rng.integers(3, size=150), rng.uniform(1, 2, 150)
    effect = ((group - 1) * dose * 3 + rng.normal(0, 0.05, 150)).round(4)
    names = [f"n{number}" for number in rng.permutation(150)]
    truth = pd.DataFrame({"remark": names, "arm": np.array(list("abc"))[group], "dose": dose.round(4), "y": effect})
    x = truth.assign(y=truth.y.mask(rng.random(150) < 0.2))
    filled = tm.complete(x).data
    assert (filled.y - truth.y)[x.y.isna()].abs().mean() < 0.3  # without the text, 3

    x.to_csv(tmp_path / "in.csv", index=False)
    assert run(["complete", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv"), "--quiet"]) == 0
    assert (pd.read_csv(tmp_path / "out.csv").y - truth.y)[x.y.isna()].abs().mean() < 0.3


def test_a_stored_mender_uses_a_category_and_fills_it(tmp_path, monkeypatch):
    monkeypatch.setitem(effort.EFFORTS, "normal", effort.EFFORTS["normal"]._replace(gate_steps=60))
    rng = np.random.default_rng(0)
    group, dose = rng.integers(3, size=400), rng.uniform(1, 2, 400)
    effect = (group - 1) * dose * 3 + rng.normal(0, 0.05, 400)
    truth = pd.DataFrame({"group": pd.Categorical.from_codes(group, list("abc")), "dose": dose, "effect": effect})
    tm.fit(truth[:300], ordered=(), kinds={"group": "category"}).save(tmp_path / "m.npz")
    mender, later = tm.load_mender(tmp_path / "m.npz"), truth[300:]

    x = later.assign(effect=np.nan)
    filled = mender.complete(x).data
    assert (filled.effect - later.effect).abs().mean() < 0.25  # a linear model leaves 0.5
    assert mender.complete(x[:1]).data.effect.item() == pytest.approx(filled.effect.iloc[0], abs=1e-4)
    x = later.assign(group=later.group.mask(np.ones(100, bool)))
    assert (mender.complete(x).data.group == later.group).all()
