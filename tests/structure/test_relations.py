import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tensormend as tm
from tensormend.api.description import Description
from tensormend.api.prepare import prepare

FAST = tm.methods.Auto("fast")


def wander(rng, shape, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=shape), axis=0)


def understood(x):
    return prepare(Description().unpacked(x), Description(), infers=True, for_later=True)


def holed(x, seed=1):
    return x.mask(np.random.default_rng(seed).random(x.shape) < 0.12)


@pytest.fixture(scope="module")
def shop():
    """A product with a negative factor and zeros, and an order that no name gives away."""
    rng = np.random.default_rng(0)
    rate = rng.lognormal(1, 0.4, 300).round(2)
    amount = rng.normal(5, 4, 300).round(1) * (rng.random(300) > 0.05)
    floor = rng.normal(0, 4, 300).round(1)
    columns = {"rate": rate, "amount": amount, "cost": (rate * amount).round(2), "floor": floor}
    return pd.DataFrame(columns | {"roof": floor + rng.exponential(1, 300).round(1)})


def keeps_relations(table):
    return (table.rate * table.amount - table.cost).abs().max() < 0.02 and (table.floor <= table.roof).all()


def test_fills_draws_and_quantiles_keep_a_product_and_an_order(shop):
    x = holed(shop)
    x.loc[shop.amount == 0, ["amount", "cost"]] = 0
    result = tm.complete(x, method=FAST, uncertainty=True)
    assert "cost = rate × amount and floor ≤ roof" in str(result.method)
    assert keeps_relations(result.data) and keeps_relations(next(result.draws(1)))
    low, high = result.interval(0.9)
    assert (low.floor <= low.roof).all() and (high.floor <= high.roof).all()
    determined = x.cost.isna() & x.rate.notna() & x.amount.notna()
    assert shop.cost.between(low.cost, high.cost)[determined].all() and (high - low).cost[determined].max() < 1


def test_a_saved_mender_keeps_them_in_any_order_of_columns(shop, tmp_path):
    tm.fit(shop, method=FAST).save(tmp_path / "m.npz")
    later = holed(shop[shop.amount != 0][:60]).iloc[:, ::-1]
    assert keeps_relations(tm.load_mender(tmp_path / "m.npz").complete(later).data)


@pytest.mark.filterwarnings("ignore:.*error bars are untested")
@pytest.mark.parametrize("has_visits", [True, False])
def test_a_subject_keeps_its_one_value(has_visits):
    rng = np.random.default_rng(0)
    height = np.repeat(rng.normal(170, 10, 15).round(1), 4)
    table = {"patient": np.repeat(list("abcdefghijklmno"), 4), "height": height, "pulse": rng.normal(70, 8, 60)}
    x = pd.DataFrame(table | {"visit": np.tile(range(4), 15)})
    x = x.set_index(["patient", "visit"]) if has_visits else x.drop(columns="visit")
    x["height"] = x.height.mask((np.arange(60) % 5 == 0) | (np.arange(60) < 4))
    result = tm.complete(x, method=FAST, uncertainty=True)
    for filled in result.data, next(result.draws(1)):
        assert (filled.height[4:] == height[4:]).all() and filled.height[:4].nunique() == 1
    assert not result.std.height[4:].any()


def clean_tables(rng):
    """Data of many kinds, with no code and no relation."""
    shape = int(rng.choice([40, 200, 800])), 6
    common = wander(rng, (shape[0], 1), 0.95)
    day = np.sin(np.arange(shape[0]) * np.pi / 12)[:, None]
    levels = rng.uniform(0, 3, 6)
    yield "stations", (15 + 5 * common + 3 * day + levels + 0.4 * wander(rng, shape, 0.9)).round(1)
    yield "pressures", (1003 + 6 * common + 2 * wander(rng, shape, 0.9)).round()
    yield "humidity", (85 + 12 * common + rng.normal(0, 6, shape)).clip(0, 99).round()
    yield "rivers", np.exp(levels + common + 0.2 * wander(rng, shape, 0.8)).round(2)
    yield "solar", (day.clip(0) * (1 + levels) * rng.normal(1, 0.1, shape)).round(2)
    yield "rain", (rng.gamma(0.5, 6, shape) * (common + rng.normal(0, 0.5, shape) > 0.8)).round(1)
    yield "counts", rng.negative_binomial(2, 2 / (2 + np.exp(1 + levels + 0.5 * common)), shape)
    yield "heavy tails", (10 * rng.pareto(1.5, shape)).round()
    yield "returns", (30 * rng.standard_t(3, shape)).round()
    yield "ratings", (3 + rng.normal(size=(shape[0], 1)) + rng.normal(0, 0.7, shape)).round().clip(1, 5)
    yield "ages", rng.gamma(9, 4.5, shape).round()
    yield "prices", rng.choice([0.99, 4.99, 9.99, 24.99, 99.99], shape)
    yield "winter", (3 + 4 * common + wander(rng, shape, 0.5)).round()
    yield "bearings", (180 + 100 * wander(rng, shape, 0.9)).round() % 360
    yield "walks", (100 * np.exp(0.02 * rng.normal(size=shape).cumsum(0))).round(2)


@pytest.mark.parametrize("seed", range(4))
def test_clean_data_shows_no_code_and_no_relation(seed):
    for name, values in clean_tables(np.random.default_rng(seed)):
        prepared = understood(holed(pd.DataFrame(values, columns=list("abcdef")).astype(float)))
        assert not len(prepared.codes.missing), name
        assert prepared.meaning.relations is None and prepared.meaning.sums is None, name
