import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.text import Text
from scipy.ndimage import gaussian_filter

import tensormend as tm
from tensormend.core.records import Plain, PlainSeparation
from tensormend.report.reading import Pictures, Series, kind_of
from tensormend.report.scene import busiest, scene_of, telling
from tensormend.report.style import FILLED, LAND, WRONG


@pytest.fixture(autouse=True)
def off_screen():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def smooth(shape, widths):
    x = gaussian_filter(np.random.default_rng(0).normal(size=shape), widths)
    return (x - x.min()) / np.ptp(x)


def result_of(x, gaps=None, *, domain=None, outliers=None, std=None, names=None):
    """A result that fills its gaps with the truth, from an input that holds nonsense there."""
    values = np.asarray(x)
    gaps = tm.masks.random(values.shape, 0.2) if gaps is None else gaps
    before = np.where(gaps, 1e30, values if outliers is None else values + 5 * outliers)
    plain = Plain(before, values, gaps, domain, outliers, std, None, names or getattr(x, "dims", None))
    return tm.Result(data=x, was_filled=gaps, domain=domain, method=tm.methods.HaLRTC(), converged=True, _plain=plain)


def texts(figure):
    figure.savefig(io.BytesIO(), dpi=20)
    return [text.get_text() for text in figure.findobj(Text)]


def panels(figure):
    return [np.asarray(image.get_array()) for plot in figure.get_axes() for image in plot.images]


def lines(plot, colour):
    return [line for line in plot.lines if line.get_color() == colour]


DAYS = np.sin(np.arange(24 * 10) / 24 * 2 * np.pi).reshape(10, 24) + 5 * np.random.default_rng(0).random((8, 1, 1))


@pytest.mark.parametrize(
    ("x", "names", "expected"),
    [
        (smooth((40, 50, 3), (3, 3, 0)), None, Pictures((0, 1), 2, False, False, None, None)),
        (smooth((3, 40, 50), (0, 3, 3)), None, Pictures((1, 2), 0, False, False, None, None)),
        (smooth((40, 1, 50), 3), None, Pictures((0, 2), None, False, False, None, None)),
        (smooth((12, 40, 50, 3), (1, 3, 3, 0)), None, Pictures((1, 2), 3, False, False, None, 0)),
        (smooth((30, 30, 60), (1, 1, 8)), None, Pictures((0, 1), None, False, False, None, 2)),
        (smooth((40, 40, 3), (1, 2, 0)) @ smooth((3, 40), (0, 2)), None, Pictures((0, 1), None, False, False, None, 2)),
        (smooth((20, 20, 20), 2), ("x", "y", "z"), Pictures((1, 0), None, False, True, 2, None)),
        (smooth((3, 9, 9), 0), ("time", "lat", "lon"), Pictures((1, 2), None, True, True, None, None)),
        (smooth((300, 20), (5, 0)), None, Series((0,))),
        (smooth((40, 40), 3), ("sensor", "time"), Series((1,))),
        (DAYS, None, Series((1, 2))),
        (smooth((50,), 0), None, Series((0,))),
        (smooth((20, 30, 10), 0), None, None),
    ],
)
def test_the_kind_of_data_is_recognised(x, names, expected):
    assert kind_of(scene_of(result_of(x, names=names)), None) == expected


def test_a_photo_keeps_its_colours_and_hides_what_lay_under_its_gaps():
    photo = np.rint(255 * smooth((30, 40, 3), (3, 3, 0)))
    result = result_of(photo)
    before, after, _ = panels(result.plot())
    np.testing.assert_allclose(after, photo / 255)
    np.testing.assert_allclose(before, photo / 255 * ~result.was_filled)


def test_the_frames_with_gaps_are_shown():
    gaps = np.zeros((20, 30, 30), bool)
    gaps[[3, 17], 5:10] = True
    figure = result_of(smooth(gaps.shape, (0, 3, 3)), gaps).plot()
    assert [text for text in texts(figure) if text.startswith("[")] == ["[3, :, :]", "[17, :, :]"]


def test_a_repair_shows_its_outliers_before_its_gaps():
    gaps, outliers = np.zeros((2, 12, 3000), bool)
    gaps[:, 100:200] = outliers[7, 2501] = True
    x = smooth(gaps.shape, (0, 9))
    overview, *_, close_up = result_of(x, gaps, outliers=outliers).plot().axes
    assert overview.collections[0].get_offsets().tolist() == [[2501, 7]]
    assert lines(close_up, WRONG)[0].get_xydata().tolist() == [[2501, x[7, 2501] + 5]]


@pytest.mark.parametrize("latitudes", [np.arange(30.0, 50), np.arange(49.0, 29, -1)])
def test_a_map_has_north_at_the_top_and_its_land_marked(latitudes):
    x = xr.DataArray(smooth((24, 20), 2), {"lon": np.arange(24.0), "lat": latitudes})
    sea = np.broadcast_to(latitudes < 48, x.shape)
    for panel in panels(result_of(x, tm.masks.random(x.shape, 0.2) & sea, domain=sea).plot()):
        is_land = (panel == to_rgb(LAND)).all(2)
        assert panel.shape == (20, 24, 3)
        assert is_land[:2].all()
        assert not is_land[2:].any()


def test_units_are_shown():
    x = xr.DataArray(smooth((20, 24), 2), dims=("lat", "lon"), attrs={"units": "K"})
    assert "K" in texts(result_of(x).plot())
    assert "K" in texts(result_of(x[0]).plot())


def test_a_thinned_overview_shows_every_kind_of_row():
    x = np.broadcast_to(np.arange(10.0, 17)[:, None], (270, 7, 20))
    _, after = panels(result_of(x, names=("sample", "lamp", "time")).plot())
    assert set(after.ravel()) == set(range(10, 17))


def test_a_series_shows_its_fill_band_and_outliers():
    x = smooth((5000,), 9)
    gaps, outliers = np.zeros((2, 5000), bool)
    gaps[4000:4020] = outliers[3990] = True
    close_up = result_of(x, gaps, outliers=outliers, std=0.5 * gaps).plot().axes[1]
    steps, values = lines(close_up, FILLED)[0].get_data()
    np.testing.assert_array_equal(values[np.isin(steps, np.flatnonzero(gaps))], x[gaps])
    assert lines(close_up, WRONG)[0].get_xydata().tolist() == [[3990, x[3990] + 5]]
    top = max(path.vertices[:, 1].max() for path in close_up.collections[0].get_paths())
    assert top == pytest.approx(x[gaps].max() + 1.96 * 0.5)


@pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")
def test_a_table_is_labelled_with_its_own_words_dollars_and_all():
    names = [r"$\nonsense$", "cost in $ or $", "north"]
    table = pd.DataFrame(smooth((60, 3), (3, 0)), pd.date_range("2024-03-01", periods=60, freq="h"), names)
    table.iloc[10:14, 0] = np.nan
    shown = texts(tm.complete(table, method="halrtc", max_iter=5).plot())
    assert set(names) <= set(shown)
    assert any("2024" in text for text in shown)


@pytest.mark.parametrize("shape", [(1,), (2, 2), (1, 6, 1), (2, 3, 2, 3, 2)])
def test_tiny_constant_data_without_gaps_is_drawn(shape):
    assert "0 % filled, by halrtc" in texts(result_of(np.zeros(shape), np.zeros(shape, bool)).plot())


def test_a_separation_shows_the_frame_in_which_something_moves():
    background = np.broadcast_to(smooth((20, 30, 1, 3), (2, 2, 0, 0)), (20, 30, 6, 3))
    mask = np.zeros(background.shape, bool)
    mask[5:9, 5:9, 4] = True
    plain = PlainSeparation(np.where(mask, 1, background), background, mask * (1 - background), mask, 2, None)
    figure = tm.Separation(
        background=background,
        foreground=plain.foreground,
        mask=mask,
        method=tm.methods.RTRC(),
        converged=True,
        _plain=plain,
    ).plot()
    frame, still, _, marked = panels(figure)
    np.testing.assert_allclose(frame, plain.video[:, :, 4])
    np.testing.assert_allclose(still, background[:, :, 4])
    np.testing.assert_array_equal((marked == to_rgb(FILLED)).all(2), mask[:, :, 4, 0])


def test_plots_leave_the_settings_alone_and_are_known_to_pyplot():
    settings = dict(matplotlib.rcParams)
    figure = result_of(smooth((8, 9), 0)).plot()
    assert dict(matplotlib.rcParams) == settings
    assert pyplot.gcf() is figure


def test_a_result_without_an_array_says_why_it_has_no_plot():
    result = tm.Result(data=None, was_filled=None, domain=None, method=tm.methods.HaLRTC(), converged=None)
    with pytest.raises(ValueError, match="sparse or Dask"):
        result.plot()


def test_views_are_centred_on_the_gaps_and_spread_out():
    counts = np.zeros(1000, int)
    counts[700:711] = 1
    assert abs(busiest(counts, 100).start + 50 - 705) <= 1
    assert busiest(counts[:711], 100) == slice(611, 711)
    assert telling(np.ones(30), 3) == [(5,), (15,), (25,)]
