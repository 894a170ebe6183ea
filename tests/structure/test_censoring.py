import numpy as np
import pandas as pd
import pytest

import tensormend as tm
from tensormend.cli import run

pytestmark = pytest.mark.filterwarnings("ignore:took .* only a limit")
RNG = np.random.default_rng(0)
LOGS = 0.8 * RNG.normal(size=(200, 1)) + 0.3 * RNG.normal(size=(200, 2))
TRUTH = pd.DataFrame(np.exp(LOGS).round(2), pd.date_range("2024", periods=200, name="date"), ["nitrate", "other"])
LOW, HIGH = TRUTH.nitrate < 0.5, TRUTH.nitrate > 3
GIVEN = TRUTH.assign(nitrate=TRUTH.nitrate.astype(object).mask(LOW, "<0.5").mask(HIGH, "> 3"))


def keeps_limits(table):
    return table.nitrate[LOW].between(0, 0.5).all() and (table.nitrate[HIGH] >= 3).all()


def test_fills_quantiles_and_draws_lie_on_the_stated_side():
    result = tm.complete(GIVEN, method="interpolation", uncertainty=True, max_gap=1)
    low, high = result.interval(0.9)
    assert all(map(keeps_limits, (result.data, low, high, next(result.draws(1)))))
    assert TRUTH.nitrate.between(low.nitrate, high.nitrate)[LOW | HIGH].mean() > 0.8
    misses = (result.data - TRUTH).nitrate[LOW]
    assert abs(misses.mean()) < 0.03 and misses.std() < 0.9 * TRUTH.nitrate[LOW].std()


def test_a_mender_fills_below_the_limit_however_the_rows_arrive():
    mender = tm.fit(GIVEN[:150], method=tm.methods.Auto("fast"))
    later = mender.complete(GIVEN).data
    assert keeps_limits(later) and abs((later - TRUTH).nitrate[LOW].mean()) < 0.06
    first = LOW[150:].idxmax()
    assert mender.advance(GIVEN[150:]).data.nitrate[first] == pytest.approx(later.nitrate[first])


@pytest.mark.parametrize("verb", ["complete", "repair"])
def test_a_file_with_decimal_commas_needs_no_flag(tmp_path, verb):
    (tmp_path / "in.csv").write_text(GIVEN.to_csv(sep=";").replace(".", ","))
    assert run([verb, f"{tmp_path}/in.csv", "-o", f"{tmp_path}/out.csv", "--effort", "fast"]) == 0
    filled = pd.read_csv(tmp_path / "out.csv", sep=";", decimal=",", index_col=0, parse_dates=True)
    assert keeps_limits(filled) and abs((filled - TRUTH).nitrate[LOW].mean()) < 0.03


def test_bands_of_age_are_not_limits():
    x = TRUTH[:30].assign(age=["<18", "18-64", ">64"] * 10)
    assert tm.complete(x, method="interpolation").data.equals(x)
