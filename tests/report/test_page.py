import itertools
import os
import shutil
import subprocess
from dataclasses import dataclass, replace
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

import tensormend as tm
from tensormend.report import markup, streamed
from tensormend.report.page import write_report
from tensormend.report.scene import labelled_axes
from tensormend.report.style import FILLED

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")
AWKWARD = '<b id="x">$\\a$ & $title 北</b>'
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.tags if attribute in attributes]


@dataclass(frozen=True)
class Blend(tm.methods.HaLRTC):
    findings: tuple = (f"Finding: {AWKWARD}",)
    trials: tuple = (
        SimpleNamespace(name="worse", error=1.5, weight=0.25),
        SimpleNamespace(name="better", error=1.04, weight=0.75),
    )


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    monkeypatch.setattr(markup, "_DPI", 40)


@pytest.fixture(scope="module")
def table_report(tmp_path_factory):
    x = np.sin(np.arange(100)[:, None] / 5) * [1, 2, 3]
    x[20:50, 0] = np.nan
    result = tm.complete(x, method="halrtc", max_iter=5)
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(
        path,
        replace(result, method=Blend(), expected_error=np.array([[0.125, 0.25, 0.5]])),
        title=f"Title: {AWKWARD}",
        command=f"Command: {AWKWARD}",
        seconds=1.5,
        axis_names=("time", f"Axis: {AWKWARD}"),
        coordinates={0: np.arange(100).astype("M8[h]"), 1: [AWKWARD, "b", "c"]},
        notes=[f"Note: {AWKWARD}"],
        warnings=[f"Warning: {AWKWARD}"],
    )
    return path


def page_of(outcome, folder, **keywords):
    write_report(folder / "report.html", outcome, **{"title": "x.npy", "command": "tensormend", **keywords})
    return Page((folder / "report.html").read_text("utf-8"))


def assert_escaped(page):
    assert "b" not in dict(page.tags)
    for source in ("Title", "Command", "Axis", "Note", "Warning", "Finding"):
        assert f"{source}: {AWKWARD}" in page.texts


def test_the_page_tells_the_whole_run(table_report):
    page = Page(table_report.read_text("utf-8"))
    assert page.values("id") == ["result", "gaps", "longest", "error", "methods", "input", "command"]
    assert {"100 × 3", "30", "10 % of the entries", "0.125 to 0.500", "1.5 s"} <= set(page.texts)
    spread = np.std(3 * np.sin(np.arange(100) / 5))
    for row in (["better", "1.04", "75 %"], ["c", "0.500", f"{50 / spread:.0f} %"]):
        start = page.texts.index(row[0])
        assert page.texts[start : start + 3] == row


def test_the_page_stands_alone_and_escapes_all_text(table_report):
    page = Page(table_report.read_text("utf-8"))
    assert [source[:22] for source in page.values("src")] == ["data:image/png;base64,"] * 3
    assert not page.values("href")
    assert "script" not in dict(page.tags)
    assert_escaped(page)


@pytest.mark.skipif(not (CHROMIUM or os.getenv("TENSORMEND_REQUIRE_CHROMIUM")), reason="Chromium is not on PATH")
def test_chromium_shows_the_pictures_and_the_text(table_report, tmp_path):
    assert CHROMIUM, "Chromium is not on PATH"
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update "
    flags += "disable-sync dump-dom window-size=1200,1600"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"  # Chromium does not start as root with it
    paths = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={tmp_path / 'screen.png'}"]
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), *paths, table_report.as_uri()]
    assert_escaped(Page(subprocess.run(command, capture_output=True, check=True, timeout=90).stdout.decode()))
    screen = np.asarray(Image.open(tmp_path / "screen.png").convert("RGB"))
    # The bars of the gaps are the only large patches of this colour.
    assert (screen == np.rint(255 * np.array(to_rgb(FILLED)))).all(2).sum() > 10_000


def test_repair_and_separate_have_their_own_sections(tmp_path):
    video = np.tile(np.linspace(1, 2, 16)[:, None] * np.linspace(1, 2, 16), (8, 1, 1))
    video[3, 4, 5] = 30
    repaired = page_of(tm.repair(video, method="trpca-snn", max_iter=60), tmp_path)
    assert repaired.values("id") == ["result", "outliers", "replaced", "methods", "command"]
    separated = page_of(tm.separate(video, method="trpca-snn", time_axis=0, max_iter=60), tmp_path)
    assert separated.values("id") == ["result", "motion", "methods", "command"]


def test_no_error_is_promised_where_nothing_was_filled(tmp_path):
    result = replace(tm.complete(np.eye(3), method="halrtc"), expected_error=np.zeros((1, 1)))
    assert "error" not in page_of(result, tmp_path).values("id")


def test_scores_are_ranked_with_bars(tmp_path):
    scores = [
        SimpleNamespace(method=name, rmse=rmse, mae=1, seconds=2) for name, rmse in (("a", 2), ("b", 8), ("c", np.nan))
    ]
    page = page_of(scores, tmp_path, title="not UTF-8 \udcff")
    assert page.values("style") == ["width: 25.0%", "width: 100.0%", "width: 0.0%"]
    assert {"2.00", "8.00", "–", "not UTF-8 \\udcff"} <= set(page.texts)


def test_a_result_without_an_array_gets_a_page_without_pictures(tmp_path):
    result = tm.Result(data=None, was_filled=None, domain=None, method=tm.methods.HaLRTC(), converged=None)
    assert page_of(result, tmp_path).values("id") == ["error", "methods", "command"]


def test_a_streamed_result_is_counted_in_full_and_drawn_in_part(tmp_path, monkeypatch):
    monkeypatch.setattr(streamed, "_MOST_ENTRIES", 600)
    x = np.arange(45.0 * 50).reshape(45, 50)
    gaps = tm.masks.random(x.shape, 0.2)

    def store(array, target):
        for row, column in itertools.product(range(0, 45, 15), range(0, 50, 10)):
            region = np.s_[row : row + 15, column : column + 10]
            target[region] = array[region]

    result = tm.Result(data=x, was_filled=gaps, domain=x >= 0, method=tm.methods.HaLRTC(), converged=None)
    excerpt = streamed.Excerpt(result, x, store)
    np.testing.assert_array_equal(excerpt.censuses["filled"].counts[1], gaps.sum(0))
    np.testing.assert_array_equal(excerpt.scene(labelled_axes(x.shape, x, None, None), "").mended, x[11:33, 12:37])
    page = page_of(result, tmp_path, excerpt=excerpt)
    assert {"45 × 50", "450", "20 % of the entries"} <= set(page.texts)
    assert any(text.endswith("[11:33, 12:37].") for text in page.texts)
    assert len(page.values("src")) == 2
