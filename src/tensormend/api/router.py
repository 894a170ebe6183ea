"""The choice of a route from the user's object to a `Result`: whole, in tiles, or as a list of entries."""

import math
from dataclasses import dataclass
from typing import Any

from ..auto.complete.method import Auto
from ..containers import Container, is_instance, is_lazy
from ..containers.ragged import by_instance
from ..core import checks
from ..core.method import Method, Verb
from ..core.notes import Note
from ..core.run import Run
from ..tiling.budget import LARGEST_TILE, Budget
from ..tiling.local import require_room
from .assemble import assemble, written_in
from .call import running, warn
from .complex import is_complex, recover_complex
from .datasets import is_dataset, recover_dataset
from .description import Description
from .prepare import prepare
from .result import Result
from .solver import solve_as_meant
from .sparse import recover_sparse
from .tiled import is_large, made_lazy, may_be_vast_picture, recover_in_tiles


def recover(
    verb: Verb, x: Any, method: Method, description: Description, run: Run, memory: int | str | None = None
) -> Result:
    """Do the work of `complete`, `repair` or `denoise`, and raise its warnings."""
    router = Router(verb if description.apply is None else "complete", method, run, memory)
    with running(run):
        if is_instance(x, "scipy.sparse", "sparray", "spmatrix"):
            result, notes = recover_sparse(verb, x, method, description, run)
        elif is_dataset(x):
            result, notes = recover_dataset(verb, x, description, router.recover)
        else:
            result, notes = router.recover(description.unpacked(x, lazy=True), description)
    warn(notes)
    return result


@dataclass(frozen=True)
class Router:
    """One call's way with dense data. Each route is `prepare`, a fit, and `assemble`."""

    verb: Verb
    method: Method
    run: Run
    memory: int | str | None = None

    def recover(self, container: Container, description: Description) -> tuple[Result, tuple[Note, ...]]:
        """The result, and the notes that are to become warnings."""
        container = by_instance(container)
        array = container.array
        if math.isnan(array.size):
            raise ValueError("the Dask array's chunk sizes are unknown; call its compute_chunk_sizes() first")
        if is_complex(container):
            return recover_complex(self.verb, container, self.method, description, self.run)
        budget = Budget.of(self.memory, array.dtype, self.method.name)
        needs_tiles = not budget.holds(array.shape) or (is_lazy(array) and array.size > LARGEST_TILE)
        is_reshaped = checks.is_sequence(description.tensorize)
        if needs_tiles and is_reshaped:
            raise ValueError("tensorize= cannot be a shape for data that is solved in tiles; reshape the data first")

        prefers_tiles = self.memory is None and not needs_tiles and is_large(self.verb, array.shape, self.method)
        if prefers_tiles:
            budget = budget.lean(array.shape)
        may_tile = prefers_tiles or may_be_vast_picture(self.verb, array.shape, self.method)

        if needs_tiles or (may_tile and not is_reshaped):
            if not is_lazy(array):
                require_room(array)
            prepared = prepare(container, description, self.verb, infers=self._infers, part_size=budget.tile_entries)
            if tiled := recover_in_tiles(prepared, self.method, self.run, budget, needs_tiles, prefers_tiles):
                found, notes = tiled
                return assemble(prepared, found), (*prepared.notes, *notes)
        return self._whole(container, description)

    @property
    def _infers(self) -> bool:
        return isinstance(self.method, Auto)

    def _whole(self, container: Container, description: Description) -> tuple[Result, tuple[Note, ...]]:
        prepared = prepare(container, description, self.verb, infers=self._infers)
        outcome = solve_as_meant(self.method, prepared.given.problem, prepared.meaning, self.run)
        found = written_in(prepared, outcome)
        if is_lazy(container.array):
            found = made_lazy(found, container.array.chunks)  # type: ignore[attr-defined]
        return assemble(prepared, found), (*prepared.notes, *outcome.notes)
