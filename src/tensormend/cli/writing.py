"""Writing the arrays of a result, and finding out before the work whether that can be done and what it loses."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..containers import is_lazy
from ..formats.kinds import FRAMES, NETCDF, TABLE, ZARR, output_kind
from ..formats.source import Source
from ..formats.stored import Stored, check_new, rounds, variable_name
from . import replacing
from .outputs import Outputs, flag_of

_REHEARSED = 1 << 21  # entries: up to here, writing everything twice costs next to nothing
_FLAGS = ("was_filled", "outliers", "mask", "filled", "corrected")


def write(
    source: Source, paths: Mapping[str, Path], data: Any, changed: Any, annotated: Sequence[str] = (), **companions: Any
) -> None:
    """The `annotated` companions go into the output itself."""
    paths = (
        _with_flags(paths) if not annotated else {r: p for r, p in paths.items() if r != "std" or p != paths["output"]}
    )
    source.stores.shared |= {path for path, count in Counter(paths.values()).items() if count > 1}
    if annotated:
        source.stores.shared.add(paths["output"])
        source.write_annotated(paths["output"], data, changed, {role: companions[role] for role in annotated})
    elif "output" in paths:
        source.write(paths["output"], data, changed)
    for role, array in companions.items():
        if role in paths:
            source.write_companion(paths[role], array, role)


def check(sources: Sequence[Source], outputs: Outputs, leaves_gaps: bool) -> None:
    """Raise unless every array can be written. What would be lost goes to each source's warnings."""
    for role in outputs.kinds:
        if len(sources) > 1 and not outputs.format(role).several:
            raise ValueError(
                f"{outputs.paths[role]} holds one array, and {flag_of(role)} gets one for each --variable; "
                "use .nc, .zarr, .h5, .mat or .npz"
            )
    if outputs.annotations and not (outputs.format("output").several or outputs.format("output") is TABLE):
        raise ValueError(
            f"--annotate adds columns or variables, and {outputs.paths['output']} holds one array; "
            "name files of their own with --uncertainty and --was-filled"
        )
    for path in dict.fromkeys(outputs.paths[role] for role in outputs.kinds):
        replacing.check_variables(path, sources)
    for source in sources:
        source.warnings += _losses(source, outputs, leaves_gaps)
    _rehearse(sources, outputs)


def _losses(source: Source, outputs: Outputs, leaves_gaps: bool) -> list[str]:
    if not (outputs.shares_output or outputs.annotations):  # in a file of its own, a companion replaces nothing
        source.taken = frozenset()
    warnings, paths = [], _with_flags({role: outputs.paths[role] for role in outputs.kinds})
    for role, path in [*paths.items(), *((role, outputs.paths["output"]) for role in outputs.annotations)]:
        kind, is_data = output_kind(path), role == "output" or role in outputs.draws
        if kind is FRAMES and source.array.ndim < 3 and not outputs.members:
            raise ValueError(
                f"cannot tell the format of {path} from its name; add a suffix such as {source.path.suffix}"
            )
        own = is_data or not isinstance(source, Stored)  # the companions of a table are tables like it
        losses = source.check_output(path) if own else check_new(path, source)
        if role == "output":
            warnings += losses
            if leaves_gaps and _rounds(path, source) and not (isinstance(source, Stored) and source.keeps_gaps(path)):
                warnings.append(f"{path.name} cannot mark a gap, so any that is not filled becomes 0")
        elif role == "std" and _rounds(path, source):
            warnings.append(f"{path.name} holds integers, so the standard errors are rounded; .tif or .npy keeps them")
        elif not is_data and (name := variable_name(source, role)) != f"{source.name}_{role}":
            warnings.append(f"the input has its own {source.name}_{role}, so the new one in {path.name} is {name}")
    return warnings


def _rounds(path: Path, source: Source) -> bool:
    return rounds(path, source) and (isinstance(source, Stored) or output_kind(path) is not FRAMES)


def _rehearse(sources: Sequence[Source], outputs: Outputs) -> None:
    """Write the outputs with stand-in values, and throw them away. Of large data, only grids are laid out."""
    stores = sources[0].stores
    dry = any(is_lazy(one.array) for one in sources) or sum(one.array.size for one in sources) > _REHEARSED
    kinds = {role: kind for role, kind in outputs.kinds.items() if role not in outputs.draws}
    roles = [role for role, kind in kinds.items() if not dry or (kind.streams and kind.several)]
    if not roles:
        return
    stores.dry, stores.is_trial = dry, True
    try:
        with outputs.staged(keep=False) as staged:
            try:
                with stores.together():
                    for source in sources:
                        annotated = outputs.annotations if "output" in roles else ()
                        _write_stand_ins(source, {role: staged[role] for role in roles}, annotated, dry)
            except (OSError, MemoryError, ImportError):
                raise
            except Exception as error:  # each library has its own errors for what it cannot store
                raise RuntimeError(str(error) or type(error).__name__) from error
    finally:
        stores.dry = stores.is_trial = False


def _write_stand_ins(source: Source, paths: dict[str, Path], annotated: Sequence[str], dry: bool) -> None:
    array = source.array
    changed = np.isnan(array)
    if not dry:
        changed.flat[0] = True
        changed &= True if source.domain is None else source.domain
        stand_in = 0 if source.classes else np.max(array, initial=0, where=np.isfinite(array))
        array = np.where(np.isfinite(array), array, stand_in)
    roles = (role for role in (*paths, *annotated, "was_filled") if role != "output")
    write(source, paths, array, changed, annotated, **{role: changed if role in _FLAGS else array for role in roles})


def _with_flags(paths: Mapping[str, Path]) -> Mapping[str, Path]:
    """In a grid, standard errors come with the flag that says where they apply."""
    in_grid = "std" in paths and output_kind(paths["std"]) in (NETCDF, ZARR)
    return {**paths, "was_filled": paths.get("was_filled", paths["std"])} if in_grid else paths
