"""The step of `prepare` that makes gaps of the readings which the data's own quality flags call bad."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..containers import Container, is_lazy
from ..core.notes import KeywordError, Note
from ..structure.codes import holding_codes
from ..structure.flags import Code, Flag, FlaggedBad, UnexplainedFlags, holding, named_codes
from ..tiling.sources import Layers
from .description import Description

Trusted = dict[str, list[str]]  # for some flags, the codes whose readings the user keeps


def trusted_codes(container: Container, description: Description) -> Trusted:
    """What `keep` says under the names of flags."""
    keep = description.keep if isinstance(description.keep, Mapping) else {}
    names = {flag.name for flag in container.flags}
    return {name: list(map(str, np.ravel(codes))) for name, codes in keep.items() if name in names}


def without_flagged(
    layers: Layers, container: Container, trusted: Trusted, keep: Array, has_mask: bool = False
) -> tuple[Layers, list[Note]]:
    """`keep` is the stack of values that are readings whatever their flags. A user who `has_mask` needs no advice."""
    judge = _Judge(trusted)
    marks = container.flagged(judge)
    notes: list[Note] = []
    if judge.found:
        names, codes, counts = zip(*judge.found, strict=True)
        notes.append(FlaggedBad(tuple(dict.fromkeys(names)), str(codes[0]), None if None in counts else sum(counts)))
    if judge.unexplained and not has_mask:
        notes.append(UnexplainedFlags(tuple(dict.fromkeys(judge.unexplained))))
    if marks is None:
        return layers, notes
    data = layers.arrays["data"]
    if len(keep):
        marks = marks & ~holding_codes(data, keep)
    return layers.masking(marks if is_lazy(data) else np.asarray(marks)), notes


@dataclass
class _Judge:
    """Marks the readings that a flag calls bad, and remembers what is to be told of them."""

    trusted: Trusted
    found: list[tuple[str, Code, int | None]] = field(default_factory=list)  # a flag, a bad code, and the readings
    unexplained: list[str] = field(default_factory=list)

    def __call__(self, flag: Flag, values: Any, tells: bool = True) -> Any:
        bad = flag.bad_codes()
        if tells and not bad and flag.is_unexplained():
            self.unexplained.append(flag.name)
        try:
            kept = {code.value for code in named_codes(self.trusted.get(flag.name, ()), flag.attributes)}
        except ValueError as error:
            raise KeywordError.about("keep", f"names {flag.name}, which {error}") from None
        bad = [code for code in bad if code.value not in kept]
        if not bad:
            return None

        marks = holding(flag.codes, bad)
        if tells and (is_lazy(marks) or is_lazy(values)):
            self.found.append((flag.name, bad[0], None))
        elif tells and (count := int(np.count_nonzero(marks & ~np.isnan(values)))):
            met = next(code for code in bad if (holding(flag.codes, [code]) & ~np.isnan(values)).any())
            self.found.append((flag.name, met, count))
        return marks
