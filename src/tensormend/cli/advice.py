"""The library's advice in the words of the command, where it comes as plain text.

A `Note` or a `KeywordError` words itself for the command, which is the way for any new advice.
"""

import re

_FLAGS = (
    (r"\b(method|effort|loss)=['\"]([\w-]+)['\"]", r"--\1 \2"),
    (r"\btensorize=\(([^)]*)\)", lambda match: f"--tensorize {match[1].replace(' ', '')}"),
    (r"\b(uncertainty|nonnegative)=True", r"--\1"),
    (r"\b(rank|error)=(?=[ ;]|$)", r"--\1"),
    (r"\bperiodic=\(\)", "--periodic none"),
    (r"\bkinds=", "--kind NAME=KIND "),
    (r"(?<![\w-])(gaps|observed|domain|ordered|bounds|tensorize|memory|noise|sensitivity|tol)=", r"--\1 "),
    (
        r"(?<!')\b(max_iter|max_gap|time_limit|time_axis)\b=?",
        lambda match: f"--{match[0].replace('_', '-').replace('=', ' ')}",
    ),
)


def in_flags(message: str) -> str:
    """
    >>> in_flags("It treats wd as an angle; kinds= overrules that."), in_flags("max_gap='6h' is a duration")
    ('It treats wd as an angle; --kind NAME=KIND overrules that.', "--max-gap '6h' is a duration")
    """
    for pattern, flag in _FLAGS:
        message = re.sub(pattern, flag, message)
    return " ".join(message.split())
