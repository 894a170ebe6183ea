"""One line of progress on standard error."""

import sys
import threading
import time
from typing import Any

_PATIENCE = 1.5  # seconds: a shorter run shows nothing unless asked to
_LOG_INTERVAL = 5.0


class Progress:
    """`show=None` shows long runs on a terminal or in a notebook; True shows every run, in a log file too."""

    def __init__(self, show: bool | None = False) -> None:
        self._live = _is_watched()
        self._enabled = self._live if show is None else bool(show)
        self._started = time.perf_counter()
        self._due = self._started + (0 if show else _PATIENCE)
        self._status: Any = None
        self._lock = threading.Lock()

    def update(self, text: str) -> None:
        now = time.perf_counter()
        if not self._enabled or now < self._due:
            return
        with self._lock:
            line = f"{text} ({now - self._started:.0f} s)"
            if not self._live:
                print(line, file=sys.stderr, flush=True)
            elif self._status:
                self._status.update(line)
            elif self._enabled:
                from rich.console import Console

                self._status = Console(stderr=True, markup=False).status(line)
                self._status.start()
            self._due = now + (0.1 if self._live else _LOG_INTERVAL)

    def close(self) -> None:
        with self._lock:
            self._enabled = False
            if self._status:
                self._status.stop()
                self._status = None


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
