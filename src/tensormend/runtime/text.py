"""Users' text, made fit for a terminal or for a file that is passed on."""

import os
import re

# Control codes, the marks that reorder a line, and the stand-ins for those bytes of a file's name that are no text.
_UNPRINTABLE = re.compile("[\0-\x08\x0a-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_PATH_START = re.compile(r"""(?<![^\s'"=,(])(?:\.\.|[A-Za-z]:)?[/\\]""")
_FOLDER_END = re.compile(r"[/\\](?=[^\s'\"])")


def printable(text: str) -> str:
    r"""One line, with an escape sequence in place of each character that a terminal would obey or refuse.

    >>> print(printable("\x1b[31mred\n"))
    \x1b[31mred\n
    """
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def without_folders(text: str) -> str:
    """`text` with only the last name of each path that starts at the root, or above the working folder.

    Only folders that exist are cut, so a variable such as /run/cube keeps its group.
    """
    position = 0
    while start := _PATH_START.search(text, position):
        cut = start.start()
        for end in _FOLDER_END.finditer(text, start.end()):
            if not os.path.isdir(text[start.start() : end.start()]):
                break
            cut = end.end()
        text = text[: start.start()] + text[cut:]
        position = start.start() + 1
    return text
