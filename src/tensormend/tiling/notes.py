"""The tiles' warnings, each once."""

from collections.abc import Iterable

from ..core.loop import Outcome
from ..core.notes import Guessed, Note, Remark


def merged_notes(outcomes: Iterable[Outcome], total: int | None = None) -> list[Note]:
    """One of each kind of warning. `total` is the number of tiles that ran, or None if these are samples."""
    kinds: dict[object, list[Note]] = {}
    for outcome in outcomes:
        # A tile counts its empty slices from its own corner; the survey names those of the whole.
        for note in outcome.notes:
            if not isinstance(note, Guessed):
                kinds.setdefault(note.kind, []).append(note)
    return [
        Remark(f"{'on a sample tile' if total is None else f'in {len(alike)} of {total} tiles'}, {alike[0]}")
        for alike in kinds.values()
    ]
