"""`Mender`: mends other data of the series that it was fitted on."""

import os
from typing import Any

from ...auto.complete.method import Auto
from ...containers import Container, is_instance, unpack
from ...core.run import Run
from ..call import running, warn
from ..description import Description
from ..result import Result
from . import file
from .schema import Contents, as_tree, from_tree


class Mender:
    """What `fit` has learned. It is made by `fit` and by `load_mender`."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    @property
    def method(self) -> Auto:
        """What it found and chose, as on a `Result`."""
        return self._contents.groups[0].method

    def complete(self, x: Any, *, gaps: Any = None, observed: Any = None, uncertainty: bool = False) -> Result:
        """Fill another stretch of the same series, however short.

        Nothing is learned, and the mender does not change.
        """
        (group,) = self._contents.groups
        with running(Run()):
            result, notes = group.complete(self._unpacked(x), Description(gaps=gaps, observed=observed), uncertainty)
        warn(notes)
        return result

    def advance(self, x: Any, *, gaps: Any = None, observed: Any = None, uncertainty: bool = False) -> Result:
        """Fill the rows that come next, each from its own time and the past alone, and move on past them.

        The fills are the same however the rows are split between calls. A call that fails changes nothing.
        """
        (group,), (state,) = self._contents.groups, self._contents.states
        masks = Description(gaps=gaps, observed=observed)
        with running(Run()):
            result, notes, state = group.advance(state, self._unpacked(x), masks, uncertainty)
        self._contents = self._contents._replace(states=(state,), last_run=None)
        warn(notes)
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the mender to exactly `path`. An earlier file there stays whole until the new one is complete."""
        file.save(as_tree(self._contents), path)

    def __repr__(self) -> str:
        shape = ", ".join(["time", *map(str, self._contents.groups[0].layout.sizes)])
        return f"Mender(shape=({shape}), steps={self._contents.states[0].step})"

    def _unpacked(self, x: Any) -> Container:
        if is_instance(x, "xarray", "Dataset"):
            from ...containers.datasets import Whole

            return Whole(x)
        precedent = self._contents.groups[0].precedent
        return unpack(x, named=precedent.columns, categories=precedent.categories)


def load_mender(path: str | os.PathLike[str]) -> Mender:
    """Open a file that `Mender.save` wrote. It holds no pickle, so nothing in it is run."""
    return Mender(file.load(path, from_tree))
