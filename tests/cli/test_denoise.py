"""`tensormend denoise`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from skimage import data as pictures


def test_a_picture_is_denoised_with_a_report(facts):
    truth = pictures.astronaut()[60:124, 190:254]
    Image.fromarray(np.random.default_rng(0).normal(truth, 15).clip(0, 255).round().astype(np.uint8)).save("in.png")
    said = facts("denoise in.png -o out.png --report out.html")
    assert np.mean(said["noise"]) == pytest.approx(15, rel=0.15)
    assert np.std(np.asarray(Image.open("out.png"), float) - truth) < 7
    assert "Noise removed" in Path("out.html").read_text("utf-8")


def test_a_column_that_is_not_named_keeps_its_text(facts):
    wave = np.sin(np.arange(500) / 20)
    a, b = np.random.default_rng(0).normal(wave, 0.2, (2, 500)).round(3)
    pd.DataFrame({"a": a, "b": b}, pd.date_range("2024-01-01", periods=500, freq="h", name="time")).to_csv("in.csv")
    facts("denoise in.csv -o out.csv --noise a=0.2 --report out.html")
    before, after = (pd.read_csv(name, dtype=str) for name in ("in.csv", "out.csv"))
    assert after[["time", "b"]].equals(before[["time", "b"]])
    assert np.std(after.a.astype(float) - wave) < 0.08


@pytest.mark.parametrize("flags", ["--noise loud", "--noise 1 --noise a=2"])
def test_a_bad_level_is_refused(refusal, flags):
    np.save("in.npy", np.arange(50.0))
    assert "--noise takes" in refusal(f"denoise in.npy -o out.npy {flags}")
