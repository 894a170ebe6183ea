"""The section that shows each series round its longest fill, where a fill is least sure."""

import math

import numpy as np
from matplotlib.figure import Figure

from ..algebra.types import Array
from ..core.records import Recovery
from .markup import Html, paragraph, picture, section
from .reading import Series, kind_of
from .scene import Scene
from .series import Strips
from .style import WIDTH, styled

_MOST_SERIES = 24
_LEAST_MARGIN = 24  # steps on either side


def longest_fills(result: Recovery, scene: Scene) -> Html:
    if scene.denoised or not scene.filled.any():
        return Html("")
    kind = kind_of(scene, result._plain and result._plain.ordered)
    if not isinstance(kind, Series) or not math.prod((strips := Strips(scene, kind.time)).series_shape) > 1:
        return Html("")
    runs = [_longest_run(filled) for filled in strips.scene.filled.reshape(-1, strips.steps)]
    lengths = np.array([run.stop - run.start for run in runs])
    shown = np.sort(np.argsort(-lengths, kind="stable")[: min(_MOST_SERIES, np.count_nonzero(lengths))])

    figure, columns = Figure(), min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    with styled(figure):
        figure.set_size_inches(WIDTH, 1.6 * rows + 0.2)
        for place, n in enumerate(shown):
            plot, margin = figure.add_subplot(rows, columns, place + 1), max(lengths[n], _LEAST_MARGIN)
            index = tuple(map(int, np.unravel_index(n, strips.series_shape)))
            strips.draw_series(plot, index, window=slice(max(0, runs[n].start - margin), runs[n].stop + margin))
            plot.set_title(f"{plot.get_title() or plot.get_title('left')}: {lengths[n]:,} in a row")
    text = "A fill is least sure in the middle of a long gap."
    if len(shown) < np.count_nonzero(lengths):
        text += f" These are the {len(shown)} of {np.count_nonzero(lengths):,} series whose gaps were longest."
    heading = "The longest fill of each series"
    return section("longest", heading, paragraph(text), picture(figure, heading))


def _longest_run(marked: Array) -> slice:
    """
    >>> _longest_run(np.array([1, 0, 1, 1, 0], bool))
    slice(2, 4, None)
    """
    starts, stops = np.flatnonzero(np.diff(np.pad(marked, 1))).reshape(-1, 2).T
    if not len(starts):
        return slice(0, 0)
    longest = np.argmax(stops - starts)
    return slice(int(starts[longest]), int(stops[longest]))
