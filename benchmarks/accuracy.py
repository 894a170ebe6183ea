"""The default's accuracy, cost and calibration on real data, as Markdown tables.

python benchmarks/accuracy.py DATA [--table main|turned|unseen] [--only PREFIX ...] [--methods NAME ...]
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
from accuracy_cases import Case, development_cases, unseen_cases
from measure import header, row, timed

import tensormend as tm

_RIVALS = ["kriging", "interpolation", "t-ctv", "lr-setd"]
_TABLE_RIVALS = ["truncated-nn", "cp-als"]
_PICTURES = ("other-", "hall", "airport")


def textbook_seconds(damaged: np.ndarray) -> float:
    """The SVDs alone of 100 rounds of HaLRTC, as its paper has them."""
    x = np.nan_to_num(damaged).astype(float)
    unfoldings = [np.moveaxis(x, axis, 0).reshape(size, -1) for axis, size in enumerate(x.shape)]
    return 100 * timed(lambda: [np.linalg.svd(matrix, full_matrices=False) for matrix in unfoldings], 3)[0]


def main_figures(case: Case) -> list[float]:
    damaged, scored = case.damaged, case.scored
    seconds, result = timed(lambda: tm.complete(damaged, uncertainty=True))
    fast_seconds, fast = timed(lambda: tm.complete(damaged, method=tm.methods.Auto("fast")))
    misses, truth = (result.data - case.truth)[scored], case.truth[scored]
    bands = ([end[scored] for end in result.interval(level)] for level in (0.5, 0.9, 0.99))
    expected = np.broadcast_to(result.expected_error, scored.shape)[scored]
    return [
        case.score(result.data),
        case.score(fast.data),
        case.score(tm.complete(damaged, method="halrtc").data),
        seconds,
        seconds / textbook_seconds(damaged),
        fast_seconds / seconds,
        *(100 * np.mean((low <= truth) & (truth <= high)) for low, high in bands),
        np.sqrt(np.mean(expected**2) / np.mean(misses**2)),
        timed(lambda: sum(1 for _ in result.draws(10)))[0] / seconds,
        *total_figures(case, result),
    ]


def total_figures(case: Case, result: tm.Result) -> list[float]:
    """The score of the median, the bias of the gaps' total, and the 90 % coverage of the lowest and highest fills."""
    low, high = result.interval(0.9)
    is_covered = ((low <= case.truth) & (case.truth <= high))[case.scored]
    fills, truth = ((x / case.unit)[case.scored].astype(float) for x in (result.data, case.truth))
    fifths = np.array_split(is_covered[np.argsort(fills, kind="stable")], 5)
    return [
        case.score(result.quantile(0.5)),
        100 * (fills.sum() / truth.sum() - 1),
        *(100 * np.mean(some) for some in (fifths[0], fifths[-1])),
    ]


def turned_figures(case: Case) -> list[float]:
    turned = tm.complete(case.damaged.T * 1e-4).data.T * 1e4
    return [case.score(tm.complete(case.damaged).data), case.score(turned)]


def grouped(cases: Iterator[Case]) -> Iterator[tuple[str, str, list[Case]]]:
    for (name, metric), group in groupby(cases, lambda case: (case.name, case.metric)):
        yield name, metric, list(group)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--table", choices=["main", "turned", "unseen"], default="main")
    parser.add_argument("--only", nargs="+", default=[""])
    parser.add_argument("--methods", nargs="+", help="other rivals on unseen data")
    options = parser.parse_args()
    warnings.simplefilter("ignore", tm.TensormendWarning)
    listed = (unseen_cases if options.table == "unseen" else development_cases)(options.data)
    cases = (case for case in listed if case.name.startswith(tuple(options.only)))

    if options.table == "unseen":
        header(["case", "default", "best named method", "its RMSE", "ratio"])
        for case in cases:
            ours = case.score(tm.complete(case.damaged).data)
            rivals = options.methods or _RIVALS + ([] if case.name.startswith(_PICTURES) else _TABLE_RIVALS)
            least, best = min((case.score(tm.complete(case.damaged, method=m).data), m) for m in rivals)
            row(case.name, f"{ours:.4g}", best, f"{least:.4g}", f"{ours / least:.2f}")
    elif options.table == "turned":
        header(["case", "metric", "as given", "axes reversed, units × 1e-4"])
        for name, metric, group in grouped(cases):
            row(name, metric, *(f"{x:.4g}" for x in np.mean([turned_figures(case) for case in group], 0)))
    else:
        warm = np.add.outer(np.sin(np.arange(40) / 5), np.random.default_rng(0).random((40, 6)).cumsum(0))
        tm.complete(warm.astype(np.float32), gaps=np.random.default_rng(1).random(warm.shape) < 0.5)  # compiles
        formats = {"default": ".4g", "fast": ".4g", "HaLRTC": ".4g", "seconds": ".1f", "cost": ".2f"}
        formats |= {"fast's time": ".2f", "in 50 %": ".0f", "in 90 %": ".0f", "in 99 %": ".1f"}
        formats |= {"expected ÷ true": ".2f", "10 draws' time": ".2f"}
        formats |= {"median": ".4g", "bias of the total, %": "+.2f", "lowest fifth": ".0f", "highest fifth": ".0f"}
        header(["case", "metric", *formats])
        for name, metric, group in grouped(cases):
            row(name, metric, *map(format, np.mean([main_figures(case) for case in group], 0), formats.values()))


if __name__ == "__main__":
    main()
