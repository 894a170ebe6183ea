"""What surrounds the work of every verb: the worker threads, and the warnings."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.notes import Note, TensormendWarning
from ..core.run import Run
from ..runtime.threads import workers


@contextmanager
def running(run: Run) -> Iterator[None]:
    """Open the worker threads, and stop whatever runs on them when the call ends, by Ctrl-C too."""
    try:
        with workers():
            yield
    finally:
        run.abandoned.set()
        run.progress.close()


def warn(notes: Iterable[Note]) -> None:
    """Raise each note as a warning, which points at the line of the user's own call."""
    package = str(Path(__file__).parent.parent)
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    for text, note in {str(note): note for note in notes}.items():
        warning = TensormendWarning(text)
        warning._note = note
        warnings.warn(warning, stacklevel=level)
