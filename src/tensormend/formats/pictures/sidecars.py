"""The files beside a picture in which GIS programs keep its place, its mask and more."""

from pathlib import Path


def sidecars(path: Path) -> list[Path]:
    ending = path.suffix[1:].lower()
    worlds = (f"{ending[:1]}{ending[-1:]}w", f"{ending}w", "wld", "prj", "rpb")
    names = [f"{path.name}.{one}" for one in ("aux.xml", "msk", "ovr")]
    names += [f"{path.stem}.{one.upper() if path.suffix.isupper() else one}" for one in worlds]
    return [path.with_name(name) for name in dict.fromkeys(names) if path.with_name(name).is_file()]


def left_behind(source: Path, output: Path) -> list[str]:
    own, stale = sidecars(source), sidecars(output)
    advice = "{} beside the {} not {}: GIS programs read such files with a picture"
    return [
        advice.format(", ".join(file.name for file in files), f"{whose} {'is' if len(files) == 1 else 'are'}", fate)
        for files, whose, fate in ((own, "input", "copied"), (stale, "output", "updated"))
        if files
    ]
