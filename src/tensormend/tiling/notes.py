"""The tiles' warnings, each once."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..core.loop import Outcome
from ..core.notes import Guessed, Note


@dataclass(frozen=True)
class InTiles(Note):
    """A note of some tiles, or of the sample that stands for them all."""

    note: Note
    count: int
    total: int | None  # None for a sample

    def __str__(self) -> str:
        return f"{self._where}, {self.note}"

    def for_command(self) -> str:
        return f"{self._where}, {self.note.for_command()}"

    @property
    def _where(self) -> str:
        return "on a sample tile" if self.total is None else f"in {self.count} of {self.total} tiles"


def merged_notes(outcomes: Iterable[Outcome], total: int | None = None) -> list[Note]:
    """One of each kind of warning. `total` is the number of tiles that ran, or None if these are samples."""
    kinds: dict[object, list[Note]] = {}
    for outcome in outcomes:
        # A tile counts its empty slices from its own corner; the survey names those of the whole.
        for note in outcome.notes:
            if not isinstance(note, Guessed):
                kinds.setdefault(note.kind, []).append(note)
    return [InTiles(alike[0], len(alike), total) for alike in kinds.values()]
