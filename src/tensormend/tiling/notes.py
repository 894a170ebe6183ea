"""The tiles' warnings, each once."""

import re
from collections.abc import Iterable

from ..core.loop import Outcome

_FIGURE = re.compile(r"[-+]?\d[\d.e+-]*|inf")


def merged_notes(outcomes: Iterable[Outcome], total: int | None = None) -> list[str]:
    """One of each kind of warning. `total` is the number of tiles that ran, or None if these are samples."""
    kinds: dict[str, list[str]] = {}
    for outcome in outcomes:
        # A tile counts its empty slices from its own corner; the survey names those of the whole.
        for note in outcome.notes:
            if "(no observed entry)" not in note:
                kinds.setdefault(_FIGURE.sub("", note), []).append(note)
    return [
        f"{'on a sample tile' if total is None else f'in {len(alike)} of {total} tiles'}, {alike[0]}"
        for alike in kinds.values()
    ]
