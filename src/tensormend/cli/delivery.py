"""From a result to its files. A lazy one is computed once, however many arrays and draws are made of it."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..api.result import Result
from ..containers import is_lazy
from ..core.inputs import Left
from ..formats.arrays.npy import Spilled
from ..formats.kinds import FRAMES
from ..formats.source import Source
from ..formats.streaming import Region, TrueCount
from ..tiling.streams import lazy
from . import variables, writing
from .events import Gathered
from .outputs import Outputs
from .totals import Accounts, enter_draws


@dataclass
class Reasons:
    """A target that counts the gaps that stay empty, by why they do."""

    counts: dict[Left, int] = field(default_factory=lambda: dict.fromkeys(Left, 0))

    def __setitem__(self, region: Region, block: Array) -> None:
        for reason in self.counts:
            self.counts[reason] += int(np.count_nonzero(block == reason))


@dataclass
class Delivered:
    """One variable's result, and what was counted while it was written."""

    source: Source
    result: Result
    filled: TrueCount = field(default_factory=TrueCount)
    wrong: TrueCount = field(default_factory=TrueCount)
    left: Reasons = field(default_factory=Reasons)
    excerpt: Any = None  # for the report, if the result is lazy
    accounts: Accounts = field(default_factory=Accounts)
    gathered: Gathered | None = None  # its events, likewise

    @property
    def changed(self) -> Any:
        result = self.result
        if result.noise is not None:
            return result.was_filled | (result.domain & (np.asarray(result.noise) > 0))
        if result.outliers is None:
            return result.was_filled
        return result.was_filled | result.outliers if result.method.keeps_inliers else result.domain

    def written(self, given: Any) -> Any:
        """The changed entries, and the values of `given` that were marked as bad and got no fill: they become gaps."""
        has_value = ~np.isnan(self.result.data)
        if self.result._left is None or not self.source.can_erase:
            return self.changed & has_value
        return (self.changed & has_value) | ((self.result._left > 0) & ~np.isnan(given))


def goes_by_blocks(outputs: Outputs, source: Source) -> bool:
    """Whether the outputs can be written without ever holding an array whole."""
    return all(kind.streams or (kind is FRAMES and source.float_frames) for kind in outputs.kinds.values())


def deliver(
    sources: Sequence[Source],
    given: Sequence[Any],
    result: Result,
    outputs: Outputs,
    staged: dict[str, Path],
    seed: int,
) -> list[Delivered]:
    if "model" in staged:
        assert result.model is not None
        result.model.save(staged["model"])
    parts = [Delivered(*pair) for pair in zip(sources, variables.apart(sources, result._parts or result), strict=True)]
    stores, is_deferred = sources[0].stores, any(is_lazy(part.result.data) for part in parts)
    # Formats that take no blocks, and folders, are written after the pass, from scratch files.
    spills = is_deferred and not all(kind.streams for kind in outputs.kinds.values())
    spilled: dict[str, Any] = {}
    waiting = []

    def spill(array: Any) -> Any:
        if is_lazy(array) and array.name not in spilled:
            spilled[array.name] = Spilled.create(staged["output"].with_name(uuid.uuid4().hex), array.shape, array.dtype)
            stores.store(array, spilled[array.name])
        return spilled[array.name] if is_lazy(array) else array

    with stores.together() if is_deferred else nullcontext():
        for part, array in zip(parts, given, strict=True):
            _count(part, array, outputs)
            part.accounts = Accounts.of(part.source, array, part.result, outputs)
        enter_draws([part.accounts for part in parts], sources, result, seed)
        for source, paths, annotated, arrays in _files(parts, given, result, outputs, staged, seed):
            if spills:
                waiting.append((source, paths, annotated, {name: spill(array) for name, array in arrays.items()}))
            else:
                with stores.together():
                    writing.write(source, paths, annotated=annotated, **arrays)
    for source, paths, annotated, arrays in waiting:
        read = {name: _read_back(array, source, goes_by_blocks(outputs, source)) for name, array in arrays.items()}
        with stores.together():
            writing.write(source, paths, annotated=annotated, **read)
    return parts


def _read_back(array: Any, source: Source, by_blocks: bool) -> Any:
    if not isinstance(array, Spilled):
        return array
    return lazy(array, getattr(source.array, "chunks", None)) if by_blocks else array[...]


def _count(part: Delivered, given: Any, outputs: Outputs) -> None:
    result, store = part.result, part.source.stores.store
    for array, target in (result.was_filled, part.filled), (result.outliers, part.wrong), (result._left, part.left):
        if array is not None:
            store(array, target)
    if outputs.lists_events and is_lazy(result.outliers):
        part.gathered = Gathered(part.source, result, given, store)
    if "report" in outputs.paths and is_lazy(result.data):
        from ..report.streamed import Excerpt

        part.excerpt = Excerpt(result, given, store, variables.labelled(part.source, given))


def _files(
    parts: list[Delivered], given: Sequence[Any], result: Result, outputs: Outputs, staged: dict[str, Path], seed: int
) -> Iterator[tuple[Source, Mapping[str, Path], Sequence[str], dict[str, Any]]]:
    """What `writing.write` takes, for each variable and then for each draw of it. Draws are made one at a time."""
    changes = [part.written(raw) for part, raw in zip(parts, given, strict=True)]
    for part, raw, written in zip(parts, given, changes, strict=True):
        own, changed = part.result, part.changed
        arrays = {"was_filled": own.was_filled, "outliers": own.outliers, "std": own.std, "filled": changed, "raw": raw}
        arrays["corrected"] = None if own._verdicts is None else own._verdicts < 0
        wanted = {*staged, *outputs.annotations, *["was_filled"] * ("std" in staged)}
        companions = {role: array for role, array in arrays.items() if role in wanted}
        yield part.source, staged, outputs.annotations, {"data": own.data, "changed": written, **companions}
    sources = [part.source for part in parts]
    for role, draw in zip(outputs.draws, result.draws(len(outputs.draws), seed) if outputs.draws else (), strict=True):
        for source, array, changed in zip(sources, variables.apart(sources, draw), changes, strict=True):
            yield source, {"output": staged[role]}, (), {"data": array, "changed": changed}
