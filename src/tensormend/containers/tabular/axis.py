"""One axis of the tensor, and where each row of the table lies along it."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...algebra.types import Array
from . import names
from .time_columns import as_floats, is_number

UNEVEN = "at uneven steps"


@dataclass(frozen=True, eq=False)
class KeyAxis:
    name: str
    position: Array  # for each row
    labels: Array  # for each step
    is_time: bool = False
    real: Array | None = None  # false for steps that only keep a pattern in phase; None is all true
    offsets: Array | None = None  # of each step's clock from UTC
    spacing: str = ""  # in words
    skipped: int = 0  # the steps that were cut out of long pauses
    is_samples: bool = False  # whether each step is a subject, which tells nothing of its neighbours
    twins: Array | None = None  # if rows that repeat a time were set apart: for each row, a code that they share

    def __len__(self) -> int:
        return len(self.labels)


def in_given_order(name: str, labels: Array, is_samples: bool = False) -> KeyAxis:
    return KeyAxis(name, np.arange(len(labels)), labels, is_samples=is_samples)


def label_axis(name: str, column: pd.Series, loose: bool = False) -> KeyAxis:
    """A step for each label, sorted so that the order of the rows cannot matter. `loose` ignores case and end marks."""
    if is_number(column) and names.names_steps(name) and not column.hasnans:
        return _counted_time(name, as_floats(column))
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    labels = np.asarray(distinct)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        ranks = np.argsort(np.argsort(distinct.codes))
    elif labels.dtype.kind != "O":
        ranks = np.argsort(np.argsort(labels))
    else:
        spelled = [_spelling(label, loose) for label in labels]
        rank = {text: place for place, text in enumerate(sorted(set(spelled), key=_natural))}
        ranks = np.array([rank[text] for text in spelled], np.intp)
    return KeyAxis(name, ranks[codes], labels[np.unique(ranks, return_index=True)[1]])


def _spelling(label: object, loose: bool) -> str:
    return unicodedata.normalize("NFKC", str(label)).strip(" .\0").casefold() if loose else str(label)


def _natural(text: str) -> tuple[str, str]:
    """Sorts s2 before s10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text), text


def _counted_time(name: str, numbers: Array) -> KeyAxis:
    """Time as plain numbers: seconds, years or a count of steps."""
    distinct, codes = np.unique(numbers, return_inverse=True)
    steps = np.diff(distinct)
    if len(steps) and np.isfinite(steps).all():
        step = np.mean(steps[steps < 1.2 * steps.min()])
        multiples = np.rint(steps / step)
        if np.abs(steps / step - multiples).max() < 0.1 and multiples.sum() < 10 * len(steps):
            places = np.concatenate([[0], np.cumsum(multiples)]).astype(np.intp)
            labels = np.interp(np.arange(places[-1] + 1), places, distinct)
            return KeyAxis(name, places[codes], labels, True, spacing=f"in steps of {step:.6g}")
    return KeyAxis(name, codes, distinct, True, spacing=UNEVEN)
