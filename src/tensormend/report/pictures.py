"""Photos, video, cubes, volumes and maps, as rows of panels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure, FigureBase

from ..algebra.types import Array
from .reading import Pictures
from .scene import Axis, Scene, busiest, telling
from .series import TRACE_HEIGHT, add_legend, draw_trace
from .style import BLANK, FILLED, LAND, MUTED, WIDTH, WRONG, label_slices, shortened, value_range

_ROWS = 3
_DARK_ORANGE = "#b4560f"
_MOST_PIXELS = 900  # along a side of a panel
_CLOSE_UP = 4  # how many times a close-up magnifies, at the least
_CLOSE_UP_PIXELS = 240  # along its longer side, at the most


class PanelRow(NamedTuple):
    caption: str
    panels: Sequence[Array]  # RGB, in [0, 1]
    sides: Sequence[Axis] = ()  # the vertical and the horizontal axis, if they get ticks


class Palette:
    """Turns values into colours, on one scale for all panels."""

    def __init__(self, samples: Sequence[Array], *, colour: bool, colormap: str = "gray") -> None:
        values = np.concatenate([sample[np.isfinite(sample)] for sample in samples])
        low, high = value_range(values, 0.2)
        if colour and low >= -0.02 * high:
            # A photo keeps its own exposure, if its range looks like that of a usual type.
            low, high = next(((0, top) for top in (1, 255, 65535) if top / 4 < high <= top * 1.02), (0, high))
        self.scale = ScalarMappable(Normalize(low, high, clip=True), colormap)
        self.low, self.high = low, high

    def paint(self, values: Array, gap: str = "black") -> Array:
        shades = ((values - self.low) / (self.high - self.low)).clip(0, 1)
        if values.ndim == 3:
            return np.nan_to_num(shades[..., :3])
        return self.scale.get_cmap().with_extremes(bad=gap)(shades)[..., :3]


def draw_pictures(figure: FigureBase, scene: Scene, kind: Pictures) -> float:
    scene = _without_margins(scene, kind.plane)
    cuts = _volume_cuts(scene, kind) if kind.depth is not None else _stack_cuts(scene, kind)
    colour, is_map = kind.colour is not None, kind.is_map
    afters = [cut.after for _, cut in cuts]
    low, high = value_range(np.concatenate([after.ravel() for after in afters]))
    grey = not is_map and -0.05 * high <= low <= 0.4 * high  # values that start near 0 are taken for brightness
    colormap = {"angle": "twilight", "category": "turbo"}.get(scene.kind)
    grey = grey and not colormap
    palette = Palette(
        afters, colour=colour, colormap=colormap or ("gray" if grey else "RdYlBu_r" if is_map else "viridis")
    )

    gap, gap_name = ("black", "black") if colour else (_DARK_ORANGE, "orange") if grey else ("white", "white")
    titles = [f"Before (gaps are {gap_name})" if scene.filled.any() else "Before", "After"]
    scales = {} if colour else {1: palette.scale}
    if scene.std is not None:
        errors = [np.where(cut.changed, cut.std, np.nan) for _, cut in cuts if cut.std is not None]
        error_palette = Palette(
            [*errors, np.zeros(1 + sum(map(np.size, errors)) // 200)], colour=False, colormap="Purples"
        )
        scales[2] = error_palette.scale
    doubt = "Chance of a wrong class" if scene.kind == "category" else "Standard error"
    marks = "Removed" if scene.denoised else "Filled" if scene.outliers is None else "Judged wrong"
    titles.append(marks if scene.std is None else doubt)

    rows = []
    for caption, cut in cuts:
        if cut.std is not None:
            third = error_palette.paint(cut.std.max(2) if colour else cut.std)
        elif scene.denoised:
            third = Palette([cut.before - cut.after], colour=colour, colormap="gray").paint(cut.before - cut.after, gap)
        else:
            third = (
                _paint_mask(cut.filled, FILLED)
                if cut.outliers is None
                else _paint_mask(np.atleast_3d(cut.outliers).max(2), WRONG)
            )
        panels = [palette.paint(cut.before, gap), palette.paint(cut.after, gap), third]
        for panel in panels:
            panel[~(cut.inside.any(2) if colour else cut.inside)] = to_rgb(LAND)
        rows.append(
            PanelRow(
                caption,
                panels,
                cut.axes[:2] if any(axis.labelled for axis in cut.axes[:2]) and kind.depth is None else (),
            )
        )

    heights = [_grid_height(rows) + 0.55 * bool(scales)] + [TRACE_HEIGHT + 0.45] * (kind.along is not None)
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    _draw_grid(parts[0], titles, rows, scales, scene.units)
    if kind.along is not None:
        _draw_through(parts[1], scene, kind)
    return sum(heights) + 0.4


def draw_frames(figure: Figure, video: Scene, *, colour: bool) -> None:
    """A separation, in the frames where most moves. The axes of a frame come last."""
    moving = np.asarray(video.changed.sum(tuple(range(-2 - colour, 0))))
    frames = {video.caption(index): _upright(video[index], upwards=False) for index in telling(moving, _ROWS)}
    sizes = [np.atleast_3d(np.abs(frame.before - frame.after)).max(2) for frame in frames.values()]
    shades = Palette([frame.before for frame in frames.values()], colour=colour)
    strengths = Palette(sizes, colour=False, colormap="magma")
    rows = []
    for (caption, frame), size in zip(frames.items(), sizes, strict=True):
        parts = shades.paint(frame.before), shades.paint(frame.after), strengths.paint(size)
        rows.append(PanelRow(caption, [*parts, _paint_mask(frame.changed, FILLED)]))
    figure.set_size_inches(WIDTH, _grid_height(rows) + 0.4)
    _draw_grid(figure, ["Input", "Background", "Size of the foreground", "Mask"], rows, {}, "")


def _paint_mask(mask: Array, colour: str) -> Array:
    """Stronger where more of a pixel's channels are marked."""
    share = np.atleast_3d(mask).mean(2, keepdims=True)
    return share * to_rgb(colour) + (1 - share) * to_rgb(BLANK)


def _grid_height(rows: Sequence[PanelRow]) -> float:
    """In inches, on a figure of the usual width."""
    width = (WIDTH - 0.5) / len(rows[0].panels) - 0.12
    return sum(width * _slope(row) + 0.14 for row in rows) + 0.3 + 0.15 * bool(rows[0].sides)


def _draw_grid(
    figure: FigureBase, titles: Sequence[str], rows: Sequence[PanelRow], scales: dict[int, ScalarMappable], units: str
) -> None:
    """`scales` puts a colour bar under some columns."""
    plots = figure.subplots(len(rows), len(titles), squeeze=False, height_ratios=[_slope(row) for row in rows])
    for row, line in zip(rows, plots, strict=True):
        for plot, panel in zip(line, row.panels, strict=True):
            plot.imshow(panel.clip(0, 1), aspect="auto", origin="upper")
            plot.set(xticks=[], yticks=[], frame_on=False, box_aspect=_slope(row), anchor="NW")
        line[0].set_ylabel(shortened(row.caption, max(14, int(40 * _slope(row)))), color=MUTED)
        if row.sides:
            label_slices(line[0].yaxis, row.sides[0], 4)
    for column, title in enumerate(titles):
        plots[0, column].set_title(title)
        if rows[-1].sides:
            label_slices(plots[-1, column].xaxis, rows[-1].sides[1], 4)
        if column in scales:
            bar = figure.colorbar(
                scales[column], ax=plots[:, column], location="bottom", aspect=32, pad=0.01, shrink=0.9, panchor=False
            )
            bar.set_label(shortened(units, 40))
            bar.outline.set_visible(False)


def _upright(picture: Scene, upwards: bool) -> Scene:
    """A picture as it is drawn, top row first, and no larger than it can be shown."""
    positions = picture.axes[0].positions
    if upwards and positions[0] < positions[-1]:
        picture = picture[(slice(None, None, -1),)]
    longest = max(picture.shape[:2])
    return picture.thinned(*(max(1, side * _MOST_PIXELS // longest, min(side, 100)) for side in picture.shape[:2]))


def _slope(row: PanelRow) -> float:
    height, width = row.panels[0].shape[:2]
    return float(np.clip(height / width, 0.25, 1.6))


def _without_margins(scene: Scene, plane: tuple[int, int]) -> Scene:
    """Cut off what lies far outside the domain, and keep enough of it to show the coast."""
    index = [slice(None)] * len(scene.shape)
    for axis in plane:
        used = np.flatnonzero(scene.inside.any(tuple(other for other in range(len(index)) if other != axis)))
        margin = 2 + scene.shape[axis] // 20
        index[axis] = slice(max(0, used[0] - margin), used[-1] + 1 + margin)
    return scene[tuple(index)]


def _stack_cuts(scene: Scene, kind: Pictures) -> list[tuple[str, Scene]]:
    """The pictures with the most changes; or, of a single large picture, the whole and a close-up."""
    own = (*kind.plane, *([] if kind.colour is None else [kind.colour]))
    stack = scene.ending_in(*own)
    counts = np.asarray(stack.notable.sum(tuple(range(-len(own), 0))))
    tall = scene.shape[kind.plane[0]] > 1.25 * scene.shape[kind.plane[1]]
    cuts = [(stack.caption(index), stack[index]) for index in telling(counts, _ROWS - tall)]
    picture = cuts[0][1]
    if counts.size == 1 and not kind.is_map and min(picture.shape[:2]) >= 200:
        changed = _interest(picture)
        zoom = max(_CLOSE_UP, min(max(changed.shape) // _CLOSE_UP_PIXELS, min(changed.shape) // 50))
        down = busiest(changed.sum(1), len(changed) // zoom)
        across = busiest(changed[down].sum(0), changed.shape[1] // zoom)
        cuts = [("whole", picture), ("close-up", picture[down, across])]
    return [(caption, _upright(cut, kind.upwards)) for caption, cut in cuts]


def _interest(picture: Scene) -> Array:
    """Higher at changes that lie on an edge, since any fill looks right in a flat part."""
    shade = np.nan_to_num(np.atleast_3d(picture.mended)[..., 0])
    slopes = np.abs(np.diff(shade, axis=0, prepend=shade[:1])) + np.abs(np.diff(shade, axis=1, prepend=shade[:, :1]))
    return np.atleast_3d(picture.notable).sum(2) * (1 + 9 * (slopes > np.percentile(slopes[::3, ::3], 75)))


def _volume_cuts(scene: Scene, kind: Pictures) -> list[tuple[str, Scene]]:
    """A cut across each of the three axes."""
    cuts = []
    for axis in sorted((*kind.plane, kind.depth or 0), reverse=True):
        sides = sorted({*kind.plane, kind.depth or 0} - {axis}, reverse=kind.upwards)
        stack = scene.ending_in(*sides)
        (index,) = telling(stack.notable.sum((-2, -1)), 1)
        cuts.append((stack.caption(index), _upright(stack[index], kind.upwards)))
    return cuts


def _draw_through(figure: FigureBase, scene: Scene, kind: Pictures) -> None:
    """The series or spectrum of one pixel, near the middle, that has both known and written values."""
    pixels = scene.ending_in(kind.along or 0)
    counts = pixels.notable.sum(-1)
    mixed = (counts > 0) & (counts < pixels.shape[-1])
    typical = mixed & (counts == np.percentile(counts[mixed], 50, method="lower")) if mixed.any() else counts > 0
    candidates = np.argwhere(typical if typical.any() else pixels.inside.any(-1))
    index = tuple(map(int, candidates[np.abs(candidates / counts.shape - 0.5).sum(1).argmin()]))
    plot = figure.subplots()
    draw_trace(plot, pixels[index])
    plot.set(title=shortened(f"Through {pixels.caption(index)}"), xlabel=shortened(pixels.axes[-1].name))
    add_legend(plot, scene)
