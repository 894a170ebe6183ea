import json
from importlib.resources import files

import numpy as np
import pytest
from PIL import Image

from tensormend.cli import demo, run


def test_the_demo_scores_a_real_fill_and_draws_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(demo, "_METHODS", ("halrtc",))
    assert run(["demo", "--json"]) == 0
    told = json.loads(capsys.readouterr().out)
    (score,) = told["scores"]
    assert 20 < score["psnr"] < 25 and 0.4 < score["ssim"] < 0.7
    assert "Rachel Michetti, CC0" in told["description"]
    picture = np.asarray(Image.open(told["picture"]).convert("RGB"))
    before, after = picture[80:592:2, 32:800:2], picture[80:592:2, 832:1600:2]
    np.testing.assert_array_equal(before[before > 0], demo._photo()[before > 0])
    assert (before == 0).mean() == pytest.approx(0.8, abs=0.01)
    assert demo.metrics.psnr(demo._photo(), after) == pytest.approx(score["psnr"])
    assert demo._free_name(tmp_path).name == told["picture"]


def test_the_demo_replaces_no_picture_but_its_own(tmp_path):
    Image.new("L", (2, 2)).save(tmp_path / "tensormend-demo.png")
    (tmp_path / "tensormend-demo-2.png").write_text("notes")
    assert demo._free_name(tmp_path).name == "tensormend-demo-3.png"


def test_a_folder_that_takes_no_picture_is_refused_before_any_work(tmp_path):
    with pytest.raises(ValueError, match="cannot save its picture"):
        demo.run_demo(tmp_path / "absent", on_start=pytest.fail)


def test_the_photo_ships_with_its_credit():
    assert "CC0" in files("tensormend.cli").joinpath("coffee.txt").read_text("utf-8")
