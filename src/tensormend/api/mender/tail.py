"""The last rows that a mender has seen, and its verdicts on them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...algebra.types import Array
from ...auto.repair.events import Finding

# A tail holds six weeks of hours. Of wide data it holds fewer rows, but enough for the window in which maps are filled.
_MOST_ROWS, _MOST_ENTRIES, _FEWEST_ROWS = 1000, 2**19, 4

Verdict = tuple[tuple[Any, ...], Finding]  # the index of some entries, and what is wrong with them


class Tail(NamedTuple):
    """A row for each step."""

    readings: Array  # in the user's units, with NaN in the gaps
    causes: Array  # n + 1 for a reading that is wrong by `findings[n]`, and else 0
    findings: tuple[Finding, ...]
    offsets: Array  # for each series whose last reading is wrong by an offset, a drift, a gain or a unit

    @classmethod
    def of(cls, readings: Array) -> "Tail":
        """Rows that have not been judged."""
        return cls(readings.astype(np.float64), np.zeros(readings.shape, np.int32), (), np.zeros(readings.shape[1:]))

    @property
    def sound(self) -> Array:
        return np.where(self.causes, np.nan, self.readings)

    def of_kinds(self, *kinds: str) -> Array:
        return np.array([False, *(finding.kind in kinds for finding in self.findings)])[self.causes]

    def is_open(self, *kinds: str) -> Array:
        """For each series, whether its last reading has a fault of one of these kinds."""
        if not self.findings or not len(self.readings):
            return np.zeros(self.readings.shape[1:], bool)
        last = len(self.readings) - 1 - np.isnan(self.readings[::-1]).argmin(0)
        return np.take_along_axis(self.of_kinds(*kinds), last[None], 0)[0]

    def marking(self, verdicts: Sequence[Verdict]) -> "Tail":
        """With findings on some entries. An earlier one stands, unless it took the start of a fault for a spike."""
        findings = (*self.findings, *(finding for _, finding in verdicts))
        yields = np.array([True, *(finding.kind in ("spike", "code") for finding in findings)])
        causes = self.causes.copy()
        for cause, (entries, _) in enumerate(verdicts, len(self.findings) + 1):
            causes[entries] = np.where(yields[causes[entries]], cause, causes[entries])
        return self._replace(causes=causes, findings=findings)

    def cut(self, rows: slice) -> "Tail":
        """Without the findings that these rows do not need."""
        causes = self.causes[rows]
        used = np.unique(causes[causes > 0])
        findings = tuple(self.findings[cause - 1] for cause in used)
        return Tail(
            self.readings[rows], np.searchsorted(used, causes, "right").astype(np.int32), findings, self.offsets
        )

    def joined(self, later: "Tail") -> "Tail":
        readings = np.concatenate([self.readings, later.readings])
        causes = np.concatenate([self.causes, np.where(later.causes, later.causes + len(self.findings), 0)])
        return Tail(readings, causes, (*self.findings, *later.findings), self.offsets)

    def skipping(self, n_steps: int) -> "Tail":
        """With so many empty rows after it, or as many as it could hold."""
        return self.joined(Tail.of(np.full((min(n_steps, self._most_rows), *self.readings.shape[1:]), np.nan)))

    def last(self, n_rows: int) -> "Tail":
        """With empty rows in front, if it has fewer."""
        lacking = np.full((max(0, n_rows - len(self.readings)), *self.readings.shape[1:]), np.nan)
        return Tail.of(lacking).joined(self.cut(slice(-n_rows, None)))

    def shortened(self) -> "Tail":
        return self.cut(slice(-self._most_rows, None))

    @property
    def _most_rows(self) -> int:
        return int(np.clip(_MOST_ENTRIES // np.prod(self.readings.shape[1:], dtype=int), _FEWEST_ROWS, _MOST_ROWS))
