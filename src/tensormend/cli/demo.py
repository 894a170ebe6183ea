"""`tensormend demo`: damage a real photo, fill it, and score the result against the original."""

import itertools
import tempfile
import time
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from .. import masks, metrics
from ..algebra.types import Array
from ..api.complete import complete
from ..report.style import INK, MUTED

_METHODS = ("auto", "lr-setd", "halrtc")
_MISSING = 0.8
_CREDIT = "photo by Rachel Michetti, CC0"
_SIGNATURE = "tensormend demo"  # in the picture's metadata, so that a later run knows its own file
_DETAIL = np.s_[120:212, 180:272]


class PhotoScore(NamedTuple):
    method: str
    psnr: float
    ssim: float
    seconds: float


class Demo(NamedTuple):
    description: str
    scores: tuple[PhotoScore, ...]  # the default first
    picture: Path


def run_demo(folder: Path = Path(), *, on_start: Callable[[str], object] = lambda method: None) -> Demo:
    """Run the demo, and save its picture in `folder`. `on_start` hears of each method before it runs."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"the demo cannot save its picture in {folder.absolute()}: {error.strerror}; run it in another folder"
        ) from None
    photo = _photo()
    gaps = masks.random(photo.shape, _MISSING)
    damaged = np.where(gaps, 0, photo)
    scores, mended = [], []
    for method in _METHODS:
        on_start(method)
        start = time.perf_counter()
        data = complete(damaged, gaps=gaps, method=method, bounds=(0, 255), progress=False).data
        seconds = time.perf_counter() - start
        mended.append(np.rint(data).astype(np.uint8))
        scores.append(PhotoScore(method, metrics.psnr(photo, mended[-1]), metrics.ssim(photo, mended[-1]), seconds))

    path = _free_name(folder)
    _figure(photo, damaged, mended, scores).savefig(path, dpi="figure", metadata={"Software": _SIGNATURE})
    description = (
        f"A cup of coffee ({photo.shape[1]}×{photo.shape[0]}, {_CREDIT}) "
        f"with {100 * _MISSING:.0f} % of its values removed at random."
    )
    return Demo(description, tuple(scores), path)


def _photo() -> Array:
    with files(__package__).joinpath("coffee.png").open("rb") as file:
        return np.asarray(Image.open(file))


def _free_name(folder: Path) -> Path:
    names = itertools.chain(["tensormend-demo.png"], (f"tensormend-demo-{n}.png" for n in itertools.count(2)))
    return next(path for name in names if _may_write(path := folder / name))


def _may_write(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return not (path.is_symlink() or path.exists())
    try:
        with path.open("r+b") as file:
            return Image.open(file).info.get("Software") == _SIGNATURE
    except (OSError, ValueError, Image.DecompressionBombError):
        return False


def _figure(photo: Array, damaged: Array, mended: list[Array], scores: list[PhotoScore]) -> Figure:
    """Before and after, above a detail of each result. Pixels are repeated, never resampled, so none is blurred."""
    space, heading, zoom = 32, 64, 2
    height, width = zoom * photo.shape[0], zoom * photo.shape[1]
    side = 2 * zoom * len(photo[_DETAIL])
    across, down = 2 * width + 3 * space, height + side + 2 * heading + 3 * space
    figure = Figure((across / 100, down / 100), 100, facecolor="white")

    def show(picture: Array, left: int, bottom: int, times: int, title: str, remark: str = "") -> None:
        large = picture.repeat(times, 0).repeat(times, 1)
        figure.figimage(large, left, bottom, origin="upper")
        baseline = (bottom + len(large) + 14) / down
        figure.text(left / across, baseline, title, color=INK, size=18, weight="bold")
        figure.text((left + large.shape[1]) / across, baseline, remark, color=MUTED, size=17, ha="right")

    top = down - space // 2 - heading - height
    show(damaged, space, top, zoom, "Before", f"{100 * _MISSING:.0f} % of the values are missing")
    show(mended[0], width + 2 * space, top, zoom, "After", "tensormend's default")
    details = [(picture, score.method, f"{score.psnr:.1f} dB") for picture, score in zip(mended, scores, strict=True)]
    for place, (picture, title, remark) in enumerate([*reversed(details), (photo, "original", "")]):
        show(
            picture[_DETAIL], space + place * (side + space), top - heading - side - space // 4, 2 * zoom, title, remark
        )
    figure.text(1 - space / across, 0.7 * space / down, _CREDIT, color=MUTED, size=13, ha="right")
    return figure
