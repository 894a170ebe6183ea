"""The fill, the quantiles and the draws of a gap all come from one distribution, whatever the data and the route."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import expit

import tensormend as tm

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")
FAST = tm.methods.Auto("fast")
STEPS = 2400
KEYWORDS = {"kinds": {"visits": "count", "rain": "intermittent"}, "bounds": {"share": (0, 1)}}


def stations():
    """Skewed, intermittent, counted and bounded; with a quarter of each lost, in runs of four."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(STEPS, 4)) + 0.5 * rng.normal(size=(STEPS, 1))
    level = lfilter([0.54], [1, -0.8], noise, 0)
    columns = {
        "skewed": np.exp(level[:, 0]),
        "rain": (np.maximum(level[:, 1] - 0.8, 0) * rng.gamma(2, 2, STEPS)).round(1),
        "visits": rng.poisson(0.4 * np.exp(0.8 * level[:, 2])),
        "share": expit(2 + 1.5 * level[:, 3]),
    }
    truth = pd.DataFrame(columns, pd.date_range("2024", periods=STEPS, freq="h"), dtype=float)
    return truth, np.repeat(rng.random((STEPS // 4, 4)) < 0.25, 4, 0)


TRUTH, GAPS = stations()
GIVEN = TRUTH.mask(GAPS)


@cache
def learned():
    """Only `advance` changes it, and only one test calls that."""
    return tm.fit(GIVEN.set_axis(GIVEN.index - pd.Timedelta(hours=STEPS)), method=FAST, **KEYWORDS)


def mended(route, uncertainty=True):
    if route == "mender":
        return learned().complete(GIVEN, uncertainty=uncertainty)
    if route == "advance":  # its draws go step by step
        return learned().advance(GIVEN[:240], uncertainty=uncertainty)
    options = {"method": "interpolation" if route == "named" else FAST, "memory": "1MB" if route == "tiles" else None}
    return tm.complete(GIVEN, uncertainty=uncertainty, **options, **KEYWORDS)


@pytest.fixture(scope="module", params=["whole", "named", "tiles", "mender", "advance"])
def route(request):
    result = mended(request.param)
    return request.param, result, np.array(list(result.draws(40)))


def in_gaps(x):
    """The total of each column."""
    return np.where(GAPS[: x.shape[-2]], x, 0).sum(-2)


def test_draws_average_to_the_fill(route):
    name, result, draws = route
    totals, fill = in_gaps(draws), in_gaps(result.data)
    whole = [1, 2] if name == "advance" else []  # which it must round gap by gap
    slack = 0.05 * fill + 3 * totals.std(0) / len(draws) ** 0.5 + np.isin(range(4), whole) * 0.3 * fill
    assert (np.abs(totals.mean(0) - fill) < slack).all()
    low, high = np.quantile(totals, [0.05, 0.95], 0)
    assert ((low < fill) & (fill < high)).all()

    near_bound = result.was_filled.share & (result.data.share > 0.9)
    assert (1 - draws[:, near_bound, 3]).mean() == pytest.approx((1 - result.data.share[near_bound]).mean(), rel=0.15)


@pytest.mark.parametrize("level", [0.1, 0.5, 0.9])
def test_draws_fall_about_the_quantiles_as_they_should(route, level):
    _, result, draws = route
    quantile = result.quantile(level).to_numpy()
    below, up_to = (in_gaps(x).mean(0) / result.was_filled.sum() for x in (draws < quantile, draws <= quantile))
    assert (below < level + 0.05).all() and (up_to > level - 0.05).all()


def test_the_fill_is_the_mean_and_not_the_median(route):
    _, result, _ = route
    truth, fill, median = (in_gaps(x)[0] for x in (TRUTH[: len(result.data)], result.data, result.quantile(0.5)))
    assert fill == pytest.approx(truth, rel=0.2) and median < 0.93 * fill


def test_the_fill_is_the_same_without_error_bars():
    skewed = GIVEN.skewed.to_numpy()  # one series, of whose gaps only a sample might be visited
    plain, with_bars = (tm.complete(skewed, method=FAST, uncertainty=asked).data for asked in (False, True))
    np.testing.assert_array_equal(plain, with_bars)
    pd.testing.assert_frame_equal(mended("whole", uncertainty=False).data, mended("whole").data)
