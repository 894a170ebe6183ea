"""The autoregression, the regression, and Kriging with a trend."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter, rotate

import tensormend as tm
from tensormend.algebra.markov import Conditional, Dynamics


def error(truth, gaps, method):
    return tm.metrics.rmse(truth, tm.complete(truth, gaps=gaps, method=method).data, where=gaps)


def test_the_conditional_mean_of_an_autoregression_is_that_of_its_covariance():
    rng, steps = np.random.default_rng(0), 30
    transition, noise = np.array([[0.7, 0.2], [-0.3, 0.6]]), np.array([[1, 0.5], [0.5, 2]])
    dynamics = Dynamics(transition, noise, np.zeros(2), np.zeros(2), "float64")
    lagged = [dynamics.stationary @ np.linalg.matrix_power(transition, lag) for lag in range(steps)]
    covariance = np.block([[lagged[j - i] if j >= i else lagged[i - j].T for j in range(steps)] for i in range(steps)])
    x, seen = rng.normal(size=(1, steps, 2)), rng.random(2 * steps) < 0.6
    expected = covariance[~seen][:, seen] @ np.linalg.solve(covariance[seen][:, seen], x.ravel()[seen])
    Conditional(dynamics, seen.reshape(steps, 2)).solve(x, 1e-8)
    assert x.ravel()[~seen] == pytest.approx(expected, abs=1e-3)


def test_an_autoregression_sees_one_series_lead_another():
    noise = gaussian_filter(np.random.default_rng(0).normal(size=1002), 0.6)
    truth = pd.DataFrame({"upstream": noise[2:], "downstream": noise[:-2]})
    gaps = np.c_[np.zeros(1000, bool), np.arange(1000) % 50 > 39]
    assert error(truth, gaps, "var") < 0.2 * noise.std()


def tower():
    """Two fluxes that follow a driver in a way that is not linear. They are out together in some gaps only."""
    rng, steps = np.random.default_rng(0), np.arange(3000)
    driver = gaussian_filter(rng.normal(size=3000), 3) * 3
    flux = np.abs(driver) + rng.normal(0, 0.1, 3000)
    truth = pd.DataFrame({"driver": driver, "flux": flux, "twin": flux + rng.normal(0, 0.01, 3000)})
    return truth, steps % 500 < 50, steps % 500 >= 440


def test_a_regression_leans_on_a_twin_only_where_that_is_there():
    truth, alone, together = tower()
    filled = tm.complete(truth, gaps=np.c_[0 * alone, alone | together, together], method="regression").data
    assert (filled - truth).flux[alone].std() < 0.06
    assert (filled - truth).flux[together].std() < 0.15


def test_the_default_finds_a_relation_that_is_not_linear():
    truth, _, together = tower()
    assert error(truth, np.c_[0 * together, together, together] > 0, "auto") < 0.2


def test_a_trend_goes_on_into_a_corner():
    down, across = np.mgrid[:48, :60]
    truth = 0.1 * (down + across) + gaussian_filter(np.random.default_rng(0).normal(size=down.shape), 2)
    gaps = down + across > 80
    assert error(truth, gaps, "universal-kriging") < 0.5 * error(truth, gaps, tm.methods.Kriging(patches=0))


def test_a_slant_is_followed_across_holes():
    streaks = gaussian_filter(np.random.default_rng(0).normal(size=(120, 120)), (1, 10))
    truth = rotate(streaks, 45, reshape=False)[28:92, 28:92]
    gaps = tm.masks.blocks(truth.shape, 0.15, size=8)
    assert error(truth, gaps, "universal-kriging") < 0.8 * error(truth, gaps, tm.methods.Kriging(patches=0))
