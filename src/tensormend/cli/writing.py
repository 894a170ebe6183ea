"""Writing the arrays of a result, and finding out before the work whether that can be done and what it loses."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..containers import is_lazy
from ..formats.kinds import FRAMES, NETCDF, ZARR, output_kind
from ..formats.source import Source
from ..formats.stored import Stored, check_new, rounds, variable_name
from .outputs import Outputs

_REHEARSED = 1 << 21  # entries: up to here, writing everything twice costs next to nothing
_FLAGS = ("was_filled", "outliers", "mask")


def write(source: Source, paths: Mapping[str, Path], data: Any, changed: Any, **companions: Any) -> None:
    paths = _with_flags(paths)
    source.stores.shared = {path for path, count in Counter(paths.values()).items() if count > 1}
    for role, array in {"output": data, **companions}.items():
        if role == "output" and role in paths:
            source.write(paths[role], data, changed)
        elif role in paths:
            source.write_companion(paths[role], array, role)


def check(source: Source, outputs: Outputs, has_domain: bool) -> list[str]:
    """Raise unless every array can be written. Returns warnings."""
    if not outputs.shares_output:  # in a file of its own, a companion replaces nothing
        source.taken = frozenset()
    warnings = []
    for role, path in _with_flags({role: outputs.paths[role] for role in outputs.kinds}).items():
        kind = output_kind(path)
        if kind is FRAMES and source.array.ndim < 3:
            raise ValueError(
                f"cannot tell the format of {path} from its name; add a suffix such as {source.path.suffix}"
            )
        own = role == "output" or not isinstance(source, Stored)  # the companions of a table are tables like it
        losses = source.check_output(path) if own else check_new(path, source)
        if role == "output":
            warnings += losses
            if has_domain and rounds(path, source) and not (isinstance(source, Stored) and source.keeps_gaps(path)):
                warnings.append(f"{path.name} cannot mark a gap, so any outside the domain becomes 0")
        elif role == "std" and rounds(path, source):
            warnings.append(f"{path.name} holds integers, so the standard errors are rounded; .tif or .npy keeps them")
        elif kind.several and (name := variable_name(source, role)) != f"{source.name}_{role}":
            warnings.append(f"the input has its own {source.name}_{role}, so the new one in {path.name} is {name}")
    _rehearse(source, outputs)
    return warnings


def _rehearse(source: Source, outputs: Outputs) -> None:
    """Write the outputs with stand-in values, and throw them away. Of large data, only grids are laid out."""
    array, dry = source.array, is_lazy(source.array) or source.array.size > _REHEARSED
    roles = [role for role, kind in outputs.kinds.items() if not dry or (kind.streams and kind.several)]
    if not roles:
        return
    changed = np.isnan(array)
    if not dry:
        changed.flat[0] = True
        changed &= True if source.domain is None else source.domain
        array = np.where(np.isfinite(array), array, np.max(array, initial=0, where=np.isfinite(array)))
    companions = {role: changed if role in _FLAGS else array for role in (*roles, "was_filled") if role != "output"}
    source.stores.dry = dry
    try:
        with outputs.staged(keep=False) as staged:
            try:
                with source.stores.together():
                    write(source, {role: staged[role] for role in roles}, array, changed, **companions)
            except (OSError, MemoryError, ImportError):
                raise
            except Exception as error:  # each library has its own errors for what it cannot store
                raise RuntimeError(str(error) or type(error).__name__) from error
    finally:
        source.stores.dry = False


def _with_flags(paths: Mapping[str, Path]) -> Mapping[str, Path]:
    """In a grid, standard errors come with the flag that says where they apply."""
    in_grid = "std" in paths and output_kind(paths["std"]) in (NETCDF, ZARR)
    return {**paths, "was_filled": paths.get("was_filled", paths["std"])} if in_grid else paths
