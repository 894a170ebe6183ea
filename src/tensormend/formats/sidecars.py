"""The files beside a raster or a scan, in which other programs keep its place, its scale, its mask and more."""

import re
from pathlib import Path

from .kinds import GIF, JPEG, NIFTI, PICTURE, PNG, TIFF, by_suffix, stem, suffix

_OF_THE_PLACE = ("world", "long world", ".wld", ".prj", ".rpb", "_rpc.txt", ".imd")
_STATISTICS = re.compile(
    rb'(?s)[ \t]*(<(MDI|Item) (?:key|name)="STATISTICS_[^>]*>.*?</\2>|<Histograms>.*?</Histograms>)\n?'
)


def _names(path: Path) -> dict[str, str]:
    """The name that each kind of file beside `path` would have."""
    kind, ending = by_suffix(path), suffix(path)
    if kind is NIFTI:
        return {one: stem(path) + one for one in (".json", ".bval", ".bvec")}
    if kind not in (PNG, JPEG, PICTURE, GIF, TIFF):
        return {}
    endings = (f".{ending[1]}{ending[-1]}w", f"{ending}w", *_OF_THE_PLACE[2:])
    names = {role: path.stem + one for role, one in zip(_OF_THE_PLACE, endings, strict=True)}
    return names | {one: path.name + one for one in (".aux.xml", ".msk", ".ovr", ".msk.ovr")}


def sidecars(path: Path) -> dict[str, Path]:
    """Those that exist, by their role. Their endings may be in capitals."""
    found = {}
    for role, name in _names(path).items():
        for spelling in stem(path) + name.removeprefix(stem(path)).upper(), name:
            if path.with_name(spelling).is_file():
                found[role] = path.with_name(spelling)
    return found


def carried(source: Path, output: Path, is_copy: bool) -> dict[Path, Path]:
    """The files beside `source` that hold for `output`, and where each goes.

    Overviews never do, as they show the old values. For a file that is no copy, only the place does.
    """
    names = _names(output)
    return {
        file: output.with_name(names[role])
        for role, file in sidecars(source).items()
        if role in names and not role.endswith(".ovr") and (is_copy or role in _OF_THE_PLACE)
    }


def carry(source: Path, output: Path, is_copy: bool) -> None:
    for file, copy in carried(source, output, is_copy).items():
        copy.write_bytes(without_statistics(file.read_bytes()))


def without_statistics(xml: bytes) -> bytes:
    """GDAL's metadata, from a TIFF's tag or an .aux.xml file. GDAL computes what is absent when it is asked."""
    return _STATISTICS.sub(b"", xml)
