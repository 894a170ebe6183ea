"""The section on what `repair` replaced."""

import numpy as np

from .markup import Html, figure_text, paragraph, section, table
from .scene import Scene

_MOST_ROWS = 24


def replaced(scene: Scene, total: int) -> Html:
    """The changes that are largest for their series come first."""
    if scene.outliers is None or not scene.outliers.any():
        return Html("")
    index = np.nonzero(scene.outliers)
    old, new = scene.given[index].astype(np.float64), scene.mended[index].astype(np.float64)
    worded = tuple(n for n, axis in enumerate(scene.axes) if axis.labels.dtype.kind != "U")
    known = np.isfinite(scene.after)
    top, bottom = (
        f(scene.after, worded, keepdims=True, where=known, initial=i) for f, i in ((np.max, -np.inf), (np.min, np.inf))
    )
    sizes = np.abs(old - new) / np.broadcast_to(np.where(top > bottom, top - bottom, 1), scene.shape)[index]
    shown, axes = np.argsort(-sizes, kind="stable")[:_MOST_ROWS], [axis for axis in scene.axes if len(axis.labels) > 1]
    rows = [
        (*(axis.label(index[axis.number][n]) for axis in axes), f"{old[n]:.7g}", figure_text(new[n], 4)) for n in shown
    ]
    text = f"These are the {len(shown)} largest of {total:,} changes. " * (len(shown) < total)
    text += "The bar is the change over the range of its series. --annotate or --outliers lists them all."
    listing = table((*(axis.name for axis in axes), "Was", "Is now"), rows, sizes[shown].clip(max=2).tolist())
    return section("replaced", "What was replaced", paragraph(text), listing)
