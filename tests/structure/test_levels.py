"""Levels stay levels, and clean data of other kinds gets none."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

import tensormend as tm
from tensormend.api.description import Description
from tensormend.api.prepare import prepare
from tensormend.structure.kinds.inference import inferred_kind

FAST = tm.methods.Auto("fast")


def kind_of(values, name=""):
    x = np.asarray(values, float)
    return inferred_kind(name, {}, x.ravel(), x, None, is_column=x.ndim == 1, is_map=x.ndim == 2)


def smooth(rng, shape, width):
    field = gaussian_filter(rng.normal(size=shape), width)
    return field / field.std()


def patches(rng, codes):
    return np.array(codes)[np.argmax([smooth(rng, (48, 48), 4) for _ in codes], 0)]


CLEAN = {
    "rare counts": lambda rng, n: rng.poisson(rng.uniform(0.6, 2), n),
    "counts": lambda rng, n: rng.poisson(rng.uniform(2, 30), n),
    "overdispersed counts": lambda rng, n: rng.negative_binomial(1, rng.uniform(0.2, 0.6), n),
    "whole degrees": lambda rng, n: np.rint(rng.uniform(8, 25) + rng.uniform(0.5, 3) * smooth(rng, n, 5)),
    "volts": lambda rng, n: np.round(12.6 + 0.1 * smooth(rng, n, 20), 1),
    "ages": lambda rng, n: rng.integers(18, 90, n),
    "percentages": lambda rng, n: np.rint(80 + 15 * smooth(rng, n, 3)).clip(0, 100),
    "tipping bucket": lambda rng, n: 0.5 * rng.geometric(0.4, n) * (rng.random(n) < 0.2),
    "measurements": lambda rng, n: rng.lognormal(size=n),
    "photo": lambda rng, n: np.rint(128 + 40 * smooth(rng, (40, 40), 2)).clip(0, 255),
    "dark photo": lambda rng, n: np.rint(6 + 2 * smooth(rng, (40, 40), 3) + rng.normal(size=(40, 40))).clip(0),
    "drawing": lambda rng, n: np.where(rng.random((48, 48)) < 0.03, 255, patches(rng, [0, 60, 150, 200])),
    "photon counts": lambda rng, n: rng.poisson(np.exp(0.5 * smooth(rng, (40, 40), 3))),
    "flat terrain": lambda rng, n: np.rint(200 + 2 * smooth(rng, (40, 40), 6)),
    "counts in a tensor": lambda rng, n: rng.poisson(1.5, (8, 9, 10)),
}


@pytest.mark.parametrize("name", CLEAN)
def test_clean_data_has_no_levels(name):
    rng = np.random.default_rng(0)
    kinds = {kind_of(CLEAN[name](rng, size)) for size in (40, 100, 400, 2000) for _ in range(10)}
    assert not kinds & {"ordinal", "category"}


@pytest.mark.parametrize(
    ("levels", "shares", "name", "kind"),
    [
        ([1, 2], [0.5, 0.5], "", "category"),
        ([1, 2, 3, 4], [0.05, 0.2, 0.4, 0.35], "", "ordinal"),
        ([1, 2, 3, 4, 5], [0.45, 0.3, 0.15, 0.07, 0.03], "", "ordinal"),
        ([-2, -1, 0, 1, 2], [0.15, 0.2, 0.3, 0.2, 0.15], "", "ordinal"),
        ([0, 0.5, 1], [0.5, 0.3, 0.2], "", "ordinal"),
        ([0, 5, 20, 50], [0.25] * 4, "", "ordinal"),
        ([0, 1, 2, 3], [0.6, 0.3, 0.08, 0.02], "tumour_grade", "ordinal"),
        ([3, 4, 5], [0.3, 0.4, 0.3], "soil type", "category"),
        ([1, 2, 3, 4], [0.25] * 4, "n_children", "count"),
    ],
)
def test_levels_are_found_in_a_column(levels, shares, name, kind):
    assert kind_of(np.random.default_rng(0).choice(levels, 200, p=shares), name) == kind


def test_levels_are_found_in_rows_that_are_sorted_by_them():
    assert kind_of(np.repeat([1, 2], 60)) == "category"


@pytest.mark.parametrize("codes", [[10, 40, 80], [11, 21, 22, 41, 42, 81, 90], range(1, 15)])
def test_a_map_of_patches_is_a_category(codes):
    assert kind_of(patches(np.random.default_rng(0), codes)) == "category"


def test_fills_quantiles_and_draws_of_ratings_are_ratings():
    rng = np.random.default_rng(0)
    truth = np.rint(3 + rng.normal(size=(150, 1)) + 0.7 * rng.normal(size=(150, 3))).clip(1, 5)
    gaps = rng.random(truth.shape) < 0.15
    result = tm.complete(pd.DataFrame(truth, columns=list("abc")).mask(gaps), method=FAST, uncertainty=True)
    for table in (result.data, result.quantile(0.99), *result.draws(2)):
        assert np.isin(table, range(1, 6)).all()
    error = np.sqrt(np.mean((result.data.to_numpy() - truth)[gaps] ** 2))
    assert error < truth.std()
    assert result.expected_error.mean() == pytest.approx(error, rel=0.25)


def test_an_ordered_categorical_keeps_its_order():
    grades = pd.Categorical(["low", None, "high", "middle", "low"], ["low", "middle", "high"], ordered=True)
    table = pd.DataFrame({"grade": grades}, pd.date_range("2024-01-01", periods=5))
    assert tm.complete(table, method="interpolation", kinds={"grade": "ordinal"}).data.grade.iloc[1] == "middle"


def test_a_longitude_is_an_angle_where_it_crosses_the_date_line():
    track = np.linspace(170, 190, 50)
    assert kind_of((track + 180) % 360 - 180, "GPS_lon") == "angle"
    assert kind_of(track - 100, "longitude") == "real"


def test_tiles_take_the_parameters_of_kinds_from_the_whole():
    x = np.column_stack([np.repeat([1.0, 2, 7], 100), np.linspace(-170, 170, 300)])
    x[::9] = np.nan
    description = Description(kinds={0: "category", 1: "angle"})
    meaning = prepare(description.unpacked(x), description, part_size=100).meaning
    classes, angle = meaning.taken((slice(250, 300), slice(0, 2))).kinds.learned
    assert classes["classes"].tolist() == [1, 2, 7]
    assert angle["least"] == -180


def test_a_saved_mender_keeps_the_levels(tmp_path):
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", periods=120, freq="h")
    table = pd.DataFrame({"dose": rng.choice([0.0, 5, 20, 50], 120), "x": rng.normal(size=120)}, times)
    tm.fit(table[:110], method=FAST).save(tmp_path / "mender.npz")
    later = table[110:].assign(dose=np.nan)
    assert tm.load_mender(tmp_path / "mender.npz").complete(later).data.dose.isin([0, 5, 20, 50]).all()


def test_a_level_far_above_the_others_does_not_overflow():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"visits": rng.choice([0, 1, 2, 3, 666.0], 300), "other": rng.normal(size=300)})
    x.iloc[::10, 0] = np.nan
    with warnings.catch_warnings(action="ignore"):
        assert tm.complete(x, method=tm.methods.Auto("fast")).data.visits.between(0, 666).all()
