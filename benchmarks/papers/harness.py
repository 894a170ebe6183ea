"""What the five papers' scripts share: the command line, the data, progress, resuming, and the output folder.

A script lists its experiments and calls `main`, which runs each once for every seed:

    def photos(setting):
        truth = setting.load("images/house")
        for missing in setting.pick(quick=(0.5, 0.9), full=(0.3, 0.5, 0.7, 0.9)):
            gaps = random_gaps(truth.shape, missing, setting.seed)
            for label, method in {"HaLRTC": "halrtc", "TNN": "tnn"}.items():
                yield Trial(label, {"missing": missing}, partial(completion, truth, gaps, method, peak=255))

    main("example", __doc__, [Experiment(photos, View("missing", "psnr", "House"))])
"""

import argparse
import json
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from PIL import Image
from views import Row, View, plot, table

import tensormend as tm

__all__ = ["PHOTOS", "Experiment", "Setting", "Trial", "View", "completion", "main", "random_gaps", "scores"]

Quick = TypeVar("Quick")
Full = TypeVar("Full")

PHOTOS = ("airplane", "baboon", "barbara", "facade", "house", "peppers", "sailboat")


@dataclass(frozen=True)
class Setting:
    folder: Path
    quick: bool
    seed: int = 0

    def pick(self, quick: Quick, full: Full) -> Quick | Full:
        return quick if self.quick else full

    def load(self, name: str, key: str = "data") -> np.ndarray:
        """A PNG under images/, or else an array from an .npz file, as float32."""
        path = self.folder / f"{name}.{'png' if name.startswith('images/') else 'npz'}"
        if not path.exists():
            raise FileNotFoundError(f"{path} is missing; benchmarks/fetch.py downloads the data")
        return np.asarray(Image.open(path) if path.suffix == ".png" else np.load(path)[key], np.float32)

    def photo(self, name: str) -> np.ndarray:
        """One of `PHOTOS`; at the quick size, with each 2×2 block of pixels averaged."""
        photo = self.load(f"images/{name}")
        return self.pick(photo.reshape(len(photo) // 2, 2, -1, 2, 3).mean((1, 3)), photo)


@dataclass(frozen=True)
class Trial:
    """One run. `method` and `case` name it in the saved results; `run` returns numbers, text, or lists of numbers."""

    method: str
    case: Mapping[str, Any]
    run: Callable[[], Mapping[str, Any]]

    @property
    def key(self) -> str:
        return json.dumps({"method": self.method, **self.case}, sort_keys=True, default=_plain)


class Experiment:
    """A generator of trials, named after its function, and the views of their results.

    `random` is false if no seed changes the result.
    """

    def __init__(self, trials: Callable[[Setting], Iterable[Trial]], *views: View, random: bool = True) -> None:
        self.name, self.trials, self.views, self.random = trials.__name__.replace("_", "-"), trials, views, random

    def planned(self, setting: Setting, seeds: int) -> Iterable[Trial]:
        for seed in range(seeds if self.random else 1):
            for trial in self.trials(replace(setting, seed=seed)):
                yield replace(trial, case={**trial.case, "seed": seed})


def random_gaps(shape: tuple[int, ...], missing: float, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).random(shape) >= 1 - missing


def scores(truth: np.ndarray, estimate: np.ndarray, gaps: np.ndarray | None = None, peak: float | None = None) -> Row:
    """`rse` over all known entries; `nmae` over the gaps, if given; `psnr` after clipping to [0, peak], if given."""
    known = np.isfinite(truth)
    row = {"rse": tm.metrics.rse(truth[known], estimate[known])}
    if gaps is not None and (hidden := gaps & known).any():
        row["nmae"] = tm.metrics.nmae(truth[hidden], estimate[hidden])
    if peak is not None:
        row["psnr"] = tm.metrics.psnr(truth[known], estimate[known].clip(0, peak), data_range=peak)
    return row


def completion(truth: np.ndarray, gaps: np.ndarray, method: Any, *, peak: float | None = None, **options: Any) -> Row:
    """Hide `gaps`, fill them, and score the result. `seconds` is CPU time, which other work hardly moves."""
    damaged, started = np.where(gaps, np.nan, truth), time.process_time()
    result = tm.complete(damaged, method=method, progress=False, **options)
    row: Row = {"seconds": time.process_time() - started, "rounds": result.iterations, "ran": repr(result.method)}
    if result.model is not None:
        row["ranks"] = str(result.model.rank)
    return row | scores(truth, result.data, gaps, peak)


def main(paper: str, description: str | None, experiments: Sequence[Experiment]) -> None:
    options = _arguments(description, [experiment.name for experiment in experiments])
    setting, out = Setting(options.data, options.size == "quick"), options.out / f"{paper}-{options.size}"
    seeds = options.seeds or setting.pick(1, 3)
    out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")  # most experiments fix the number of rounds
    # So that the first run does not pay for importing SciPy and Numba.
    tm.complete(np.eye(4, dtype=np.float32), gaps=np.eye(4)[::-1], method="halrtc")
    deadline, left = time.monotonic() + 60 * options.minutes, 0
    for experiment in experiments:
        if options.only and experiment.name not in options.only:
            continue
        try:
            trials = [trial for trial in experiment.planned(setting, seeds) if trial.method not in options.skip]
        except FileNotFoundError as error:
            print(f"{experiment.name}: left out: {error}", file=sys.stderr)
            left += 1
            continue
        rows = _results(experiment.name, trials, out / f"{experiment.name}.jsonl", options.redo, deadline)
        if len(rows) < len(trials):
            print(f"{experiment.name}: {len(trials) - len(rows)} runs are left; run again to go on", file=sys.stderr)
            left += 1
            continue
        text = "\n\n".join([f"## {experiment.name}", *(table(rows, view) for view in experiment.views)])
        (out / f"{experiment.name}.md").write_text(text + "\n", encoding="utf-8")
        plot(rows, experiment.views, out / f"{paper}-{experiment.name}.png")
        print(text, end="\n\n", flush=True)
    print(f"tables and plots are in {out}", file=sys.stderr)
    sys.exit(int(left > 0))


def _arguments(description: str | None, names: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that benchmarks/fetch.py fills")
    parser.add_argument("--size", choices=("quick", "full"), default="quick", help="full has the paper's sizes")
    parser.add_argument("--seeds", type=int, help="how many: by default 1 at the quick size, and 3 at the full one")
    parser.add_argument("--out", type=Path, default=Path("results"), help="where results are kept and resumed from")
    parser.add_argument("--only", nargs="+", choices=names, help="run these experiments only")
    parser.add_argument("--skip", nargs="+", default=[], metavar="METHOD", help="leave these rows out")
    parser.add_argument("--redo", nargs="+", default=[], metavar="METHOD", help="forget these rows' saved results")
    parser.add_argument("--minutes", type=float, default=float("inf"), help="start no new run after this long")
    options = parser.parse_args()
    if not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")
    return options


def _results(name: str, trials: list[Trial], path: Path, redo: list[str], deadline: float) -> list[Row]:
    """The row of each trial: the saved one, or else a new one, saved at once."""
    rows = map(json.loads, path.read_text(encoding="utf-8").splitlines() if path.exists() else [])
    saved = {row["key"]: row for row in rows if row["method"] not in redo}
    _save(saved, path)
    for number, trial in enumerate(trials, 1):
        if trial.key in saved or time.monotonic() > deadline:
            continue
        case = ", ".join(f"{key} {value}" for key, value in trial.case.items())
        print(f"{name} [{number}/{len(trials)}] {trial.method}: {case}", file=sys.stderr, flush=True)
        row = {"key": trial.key, "method": trial.method, **trial.case, **trial.run()}
        saved[trial.key] = json.loads(json.dumps(row, default=_plain))
        _save(saved, path)
    return [saved[trial.key] for trial in trials if trial.key in saved]


def _save(rows: Mapping[str, Row], path: Path) -> None:
    draft = path.with_suffix(".part")  # so that an interrupted write loses nothing
    draft.write_text("".join(json.dumps(row) + "\n" for row in rows.values()), encoding="utf-8")
    draft.replace(path)


def _plain(value: np.generic | np.ndarray) -> Any:
    return value.tolist()
