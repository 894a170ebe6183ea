"""`--config FILE.toml`: flags that are written down once. They become words of the command line."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from .parser import Parser

_ALL = "*"  # in a table, the name that stands for all series
_BY_NAME = ("--missing", "--keep", "--kind", "--bounds", "--noise", "--coords", "--set")
_CODES = ("--missing", "--keep")  # for these, a list is several values and not the parts of one
_MASKS = ("--gaps", "--observed")
_INPUTS = (*_MASKS, "--domain", "--coords", "--covariates", "--using", "--apply", "--at", "--init")
# A flag on the command line also outranks those that cannot go with it.
_RIVALS = {"--gaps": ("--observed",), "--observed": ("--gaps",), "--method": ("--effort", "--set")}
_RIVALS |= {"--rank": ("--error",), "--error": ("--rank",), "--apply": ("--sensitivity",)}


def configured(argv: list[str], verbs: Mapping[str, Parser]) -> tuple[list[str], set[str]]:
    """The words of the command with those of its config file, and the flags that only the file gave.

    A verb passes over the flags of other verbs, so that one file serves them all.
    """
    if not argv or argv[0] not in verbs:
        return argv, set()
    verb, *words = argv
    parser = verbs[verb]
    typed = parser.typed(words)
    if "--config" not in typed or "--help" in typed:
        return argv, set()
    from ..formats.typed_codes import split  # not above, since --help must not wait for the formats

    if len(typed["--config"]) > 1:
        raise ValueError("--config takes one file")
    path = Path(typed["--config"][0])

    settings = _settings(path, verb, verbs)
    outranked = {rival for flag in typed for rival in _RIVALS.get(flag, ())}
    added: list[str] = []
    for flag, value in settings.items():
        if flag in outranked or (flag in typed and flag not in _BY_NAME):
            continue
        try:
            own = list(_words(flag, value, parser, path.parent))
        except ValueError as error:
            raise ValueError(f"{path}: {flag[2:]} {error}") from None
        taken = {split(one)[0] for text in typed.get(flag, ()) for one in _each(flag, text)}
        added += [word for word in own if split(word.partition("=")[2])[0] not in taken]
    return [verb, *added, *words], settings.keys() - typed.keys()


def _each(flag: str, text: str) -> list[str]:
    """Only --kind may name several series in one word."""
    return text.split(",") if flag == "--kind" else [text]


def _settings(path: Path, verb: str, verbs: Mapping[str, Parser]) -> dict[str, Any]:
    """The verb's flags and their values. A table with the verb's name outranks the rest of the file."""
    try:
        document = tomllib.loads(path.read_text("utf-8-sig"))
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not in UTF-8, which TOML requires; save it in that encoding") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None

    sections = {name: document.pop(name) for name in verbs if isinstance(document.get(name), dict)}
    every = {flag for parser in verbs.values() for flag in parser.flags}
    general = _by_flag(document, every, f"{path}: no verb has a flag")
    own = {
        name: _by_flag(section, set(verbs[name].flags), f"{path}: {name} has no flag")
        for name, section in sections.items()
    }
    settings = {flag: value for flag, value in general.items() if flag in verbs[verb].flags}
    for flag, value in own.get(verb, {}).items():
        are_tables = isinstance(value, dict) and isinstance(settings.get(flag), dict)
        settings[flag] = settings[flag] | value if are_tables else value
    return settings


def _by_flag(table: Mapping[str, Any], known: set[str], complaint: str) -> dict[str, Any]:
    known = known - {"--config"}
    found = {}
    for key, value in table.items():
        flag = "--kind" if key == "kinds" else f"--{key.replace('_', '-')}"  # the library's spelling is as good
        if flag not in known:
            close = get_close_matches(flag, known, 1)
            raise ValueError(f"{complaint} {key!r}" + (f" (did you mean {close[0][2:]}?)" if close else ""))
        found[flag] = value
    return found


def _words(flag: str, value: Any, parser: Parser, folder: Path) -> Iterator[str]:
    action = parser.flags[flag]
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise ValueError(f"takes true or false, not {value!r}")
        if value:
            yield flag
        elif f"--no-{flag[2:]}" in action.option_strings:
            yield f"--no-{flag[2:]}"
        return
    texts = list(_texts(flag, value, flag in parser.repeatable))
    if len(texts) > 1 and flag not in parser.repeatable:
        raise ValueError(f"takes one value, not {value!r}")
    for text in texts:
        if not text and flag != "--missing":
            raise ValueError("has an empty value")
        if action.type in (int, float):
            try:
                action.type(text)
            except ValueError:
                raise ValueError(f"takes a {'whole ' if action.type is int else ''}number, not {value!r}") from None
        yield f"{flag}={_beside(folder, text, flag) if flag in _INPUTS else text}"


def _texts(flag: str, value: Any, is_repeatable: bool) -> Iterator[str]:
    """
    >>> list(_texts("--missing", {"a": [55, 99], "*": -1}, True)), list(_texts("--bounds", {"a": [0, 19]}, True))
    (['a=55', 'a=99', '-1'], ['a=0,19'])
    """
    if isinstance(value, dict):
        if flag not in (*_BY_NAME, *_MASKS):
            raise ValueError("takes a value, and not a table")
        for name, own in _flattened(value):
            for text in _texts(flag, own, flag in _CODES):
                yield text if name == _ALL else f"{name}={text}"
    elif not isinstance(value, list):
        yield _text(value)
    elif is_repeatable and not (flag == "--bounds" and _is_pair(value)):
        for one in value:
            yield from _texts(flag, one, is_repeatable)
    else:
        yield ",".join(map(_text, value))


def _is_pair(ends: list[Any]) -> bool:
    return all(isinstance(end, int | float) or end == "" for end in ends)


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML takes a bare name such as PM2.5 for a table within a table."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from ((f"{name}.{rest}", own) for rest, own in _flattened(value))
        else:
            yield name, value


def _text(value: Any) -> str:
    if isinstance(value, dict | list):
        raise ValueError(f"takes numbers or text, not {value!r}")
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value)


def _beside(folder: Path, text: str, flag: str) -> str:
    """A file that lies beside the config file is found from any working folder."""
    axis, equals, rest = text.rpartition("=") if flag == "--coords" else ("", "", text)
    name = re.split("[:=]", rest)[0]
    if folder == Path() or not Path(name).suffix or not (folder / name).exists():
        return text
    return f"{axis}{equals}{folder / rest}"
