"""The command. Nothing heavy is imported until a verb runs, so that --help is quick."""

import io
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from ..runtime.extras import MissingExtraError
from ..runtime.text import printable
from .advice import in_flags

BAD_INPUT, INTERRUPTED = 2, 130


def main() -> NoReturn:
    # A polite kill or a closed terminal unwinds like Ctrl-C, so that no temporary file stays behind.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) is signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    # On Windows, a pipe or a file gets a code page that lacks most symbols.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    code = run(sys.argv[1:])
    if code:
        # Python would wait for threads that are deep in a long product, and HDF5 crashes at exit after a failed write.
        sys.stderr.flush()
        os._exit(code)
    sys.exit(code)


def run(argv: Sequence[str]) -> int:
    """Run the command, and return its exit code."""
    try:
        from .app import dispatch

        dispatch(list(argv))
        sys.stdout.flush()
        return 0
    except KeyboardInterrupt:
        print("tensormend: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError, MissingExtraError, MemoryError) as error:
        if os.environ.get("TENSORMEND_TRACEBACK"):
            raise
        print(f"tensormend: error: {printable(_one_line(error))}", file=sys.stderr)
        return BAD_INPUT


def _one_line(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; pass --memory with a smaller size to work in tiles"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return getattr(error, "for_command", None) or in_flags(str(error))
