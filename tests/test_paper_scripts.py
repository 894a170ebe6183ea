"""The harness of the papers' experiments, run as its users run it."""

import json
import os
import subprocess
import sys
from pathlib import Path

from PIL import Image

FOLDER = Path(__file__).parent.parent / "benchmarks" / "papers"
SCRIPT = """
from harness import Experiment, Trial, View, main

def squares(setting):
    for x in setting.pick((1, 2), (1, 2, 3)):
        yield Trial("square", {"x": x}, lambda x=x: {"y": x * x + setting.seed})
    yield Trial("level", {"x": 1}, lambda: {"y": 7})

def photo(setting):
    yield Trial("mean", {"x": 1}, lambda mean=float(setting.photo("house").mean()): {"y": mean})

main("example", "", [Experiment(squares, View("x", "y", "Squares")), Experiment(photo, View("x", "y", "Photo"))])
"""


def python(folder, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(FOLDER), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


def test_a_script_names_missing_data_and_resumes(tmp_path):
    first = python(tmp_path, "-c", SCRIPT, ".")
    assert first.returncode == 1 and "house.png is missing" in first.stderr
    assert "| square | 1 | 4 |" in first.stdout and "| level | 7 |  |" in first.stdout
    out = tmp_path / "results" / "example-quick"
    assert [json.loads(line)["y"] for line in (out / "squares.jsonl").read_text().splitlines()] == [1, 4, 7]
    assert (out / "example-squares.png").exists() and (out / "squares.md").exists()

    (tmp_path / "images").mkdir()
    Image.new("RGB", (8, 8), (3, 6, 9)).save(tmp_path / "images" / "house.png")
    second = python(tmp_path, "-c", SCRIPT, ".", "--redo", "level", "--seeds", "2")
    assert (
        second.returncode == 0
        and "| square | 1.5 ± 0.5 | 4.5 ± 0.5 |" in second.stdout
        and "| mean | 6 " in second.stdout
    )
    assert "level: x 1, seed 0" in second.stderr and "square: x 1, seed 0" not in second.stderr


def test_every_script_imports():
    result = python(FOLDER, "-c", f"import {', '.join(path.stem for path in FOLDER.glob('*.py'))}")
    assert result.returncode == 0, result.stderr
