"""The figures behind `Result.plot` and `Separation.plot`."""

import matplotlib
from matplotlib.figure import Figure, FigureBase

from ..core.records import Recovery, Split
from .pictures import draw_frames, draw_pictures
from .reading import Pictures, Series, kind_of
from .scene import Scene, scene_of, separation_scene
from .series import draw_matrix, draw_series
from .style import INK, WIDTH, percent, shortened, styled

_VARIABLES = 3


class _ShownOnce(Figure):
    def _repr_mimebundle_(self, **_: object) -> None:
        """A notebook shows a cell's value and then all open figures, so a figure that is the value closes itself."""
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)


def plot_result(result: Recovery) -> Figure:
    if not result._parts:
        scene = scene_of(result)
        return draw_result(pyplot_figure(f"{_done(scene)}, by {result.method.name}"), result, scene)
    # Of a data set, the variables that changed most.
    scenes = {name: scene_of(part) for name, part in result._parts.items()}
    ranked = sorted(scenes, key=lambda name: -scenes[name].share(scenes[name].changed))[:_VARIABLES]
    shown = [name for name in scenes if name in ranked and scenes[name].changed.any()] or ranked[:1]
    figure, heights = pyplot_figure(f"{len(shown)} of {len(scenes)} variables, by {result.method.name}"), []
    with styled(figure):
        grid = figure.add_gridspec(len(shown))
        for row, name in enumerate(shown):
            part = figure.add_subfigure(grid[row, 0])
            part.suptitle(shortened(f"{name}: {_done(scenes[name])}"), x=0.008, ha="left", fontweight="bold")
            heights.append(_draw(part, result._parts[name], scenes[name]))
        grid.set_height_ratios(heights)
        figure.set_size_inches(WIDTH, sum(heights) + 0.4)
    return figure


def _done(scene: Scene) -> str:
    if scene.denoised:
        return "Denoised" + f", {percent(scene.share(scene.filled))} filled" * bool(scene.filled.any())
    done = [f"{percent(scene.share(scene.filled))} filled"] if scene.outliers is None or scene.filled.any() else []
    if scene.outliers is not None:
        done.append(f"{percent(scene.share(scene.outliers))} judged wrong")
    return ", ".join(done)


def plot_separation(separation: Split) -> Figure:
    scene = separation_scene(separation)
    figure = pyplot_figure(f"{percent(scene.share(scene.changed))} moving, by {separation.method.name}")
    return draw_separation(figure, separation, scene)


def draw_result(figure: Figure, result: Recovery, scene: Scene) -> Figure:
    with styled(figure):
        figure.set_size_inches(WIDTH, _draw(figure, result, scene))
    return figure


def _draw(figure: FigureBase, result: Recovery, scene: Scene) -> float:
    kind = kind_of(scene, result._plain and result._plain.ordered)
    if isinstance(kind, Pictures):
        return draw_pictures(figure, scene, kind)
    return draw_series(figure, scene, kind.time) if isinstance(kind, Series) else draw_matrix(figure, scene)


def draw_separation(figure: Figure, separation: Split, scene: Scene) -> Figure:
    shape, time = scene.shape, separation._plain.time_axis
    others = [axis for axis, size in enumerate(shape) if axis != time and size > 1]
    colour = [axis for axis in others if shape[axis] in (3, 4)][-1:] if len(others) > 2 else []
    plane = sorted(sorted(set(others) - set(colour), key=shape.__getitem__)[-2:])
    with styled(figure):
        if len(plane) < 2:
            figure.set_size_inches(WIDTH, draw_series(figure, scene, (time,)))
        else:
            draw_frames(figure, scene.ending_in(*plane, *colour), colour=bool(colour))
    return figure


def pyplot_figure(headline: str) -> Figure:
    """A figure that `pyplot.show` and notebooks know of. Without a display, pyplot draws off screen by itself."""
    from matplotlib import pyplot

    figure = pyplot.figure(FigureClass=_ShownOnce)
    figure.suptitle(headline, x=0.008, horizontalalignment="left", fontsize=12.5, fontweight="bold", color=INK)
    return figure
