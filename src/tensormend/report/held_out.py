"""How the fill did on entries whose truth was hidden from it."""

import math
from statistics import NormalDist

import numpy as np
from matplotlib.figure import Figure

from ..algebra.robust import thinned
from ..core.records import Plain
from .markup import Html, paragraph, picture, section, table
from .scene import Scene
from .style import KNOWN, MUTED, WIDTH, percent, shortened, styled

_LEVELS = (0.5, 0.9, 0.99)
_MOST_PANELS = 8
_DOTS = 3000


def truth_against_fill(plain: Plain | None, scene: Scene) -> Html:
    if plain is None or plain.tested is None:
        return Html("")
    fills, stds = (np.broadcast_to(x, scene.shape) for x in plain.tested)
    index = np.nonzero(np.isfinite(fills) & np.isfinite(scene.before))
    if not len(index[0]):
        return Html("")
    truth, fill, std = scene.before[index], fills[index], stds[index]
    # A panel for each column, as they may differ in their units.
    across = next(
        (scene.axes[n] for n in (plain.labels.columns[-1:] if plain.labels else ()) if len(scene.axes[n].labels) > 1),
        None,
    )
    groups = np.zeros(len(truth), np.intp) if across is None else index[across.number]
    counts = np.bincount(groups)
    shown = np.sort(np.argsort(-counts, kind="stable")[: min(_MOST_PANELS, np.count_nonzero(counts))])
    figure, rows = Figure(), math.ceil(len(shown) / 4)
    with styled(figure):
        figure.set_size_inches(WIDTH, 2.8 * rows)
        for place, group in enumerate(shown):
            x, y = thinned(np.c_[truth, fill][groups == group], _DOTS).T
            plot = figure.add_subplot(rows, 4, place + 1)
            plot.plot(x, y, "o", color=KNOWN, alpha=0.35, markersize=2.5, markeredgewidth=0)
            ends = [min(x.min(), y.min()), max(x.max(), y.max())]
            plot.plot(ends, ends, color=MUTED, linewidth=0.7)
            plot.set(xlabel="truth", ylabel="fill", title=shortened(across.label(group) if across else scene.units, 24))
    reaches = [NormalDist().inv_cdf((1 + level) / 2) for level in _LEVELS]
    shares = [float(np.mean(np.abs(truth - fill) <= reach * std)) for reach in reaches]
    lines = [
        (f"± {r:.2f} standard errors", percent(n), percent(s)) for r, n, s in zip(reaches, _LEVELS, shares, strict=True)
    ]
    text = (
        f"{len(truth):,} known entries were hidden in the pattern of the gaps, and filled. The error bars were scaled "
        "on the same entries, so this shows their shape, and is no independent test. Real errors are more often tiny "
        "and more often large than normal ones; the bands and the draws allow for that."
    )
    coverage = table(("Fill", "Covers, if errors were normal", "Measured coverage"), lines, shares)
    return section(
        "held-out", "Held-out truth against fill", paragraph(text), picture(figure, "Truth against fill"), coverage
    )
