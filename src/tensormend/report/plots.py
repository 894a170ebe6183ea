"""The figures behind `Result.plot` and `Separation.plot`."""

import matplotlib
from matplotlib.figure import Figure

from ..core.records import Recovery, Split
from .pictures import draw_frames, draw_pictures
from .reading import Pictures, Series, kind_of
from .scene import Scene, scene_of, separation_scene
from .series import draw_matrix, draw_series
from .style import INK, percent, styled


class _ShownOnce(Figure):
    def _repr_mimebundle_(self, **_: object) -> None:
        """A notebook shows a cell's value and then all open figures, so a figure that is the value closes itself."""
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)


def plot_result(result: Recovery) -> Figure:
    scene = scene_of(result)
    done = [f"{percent(scene.share(scene.filled))} filled"] if scene.outliers is None or scene.filled.any() else []
    if scene.outliers is not None:
        done.append(f"{percent(scene.share(scene.outliers))} judged wrong")
    return draw_result(pyplot_figure(f"{', '.join(done)}, by {result.method.name}"), result, scene)


def plot_separation(separation: Split) -> Figure:
    scene = separation_scene(separation)
    figure = pyplot_figure(f"{percent(scene.share(scene.changed))} moving, by {separation.method.name}")
    return draw_separation(figure, separation, scene)


def draw_result(figure: Figure, result: Recovery, scene: Scene) -> Figure:
    kind = kind_of(scene, result._plain and result._plain.ordered)
    with styled(figure):
        if isinstance(kind, Pictures):
            draw_pictures(figure, scene, kind)
        elif isinstance(kind, Series):
            draw_series(figure, scene, kind.time)
        else:
            draw_matrix(figure, scene)
    return figure


def draw_separation(figure: Figure, separation: Split, scene: Scene) -> Figure:
    shape, time = scene.shape, separation._plain.time_axis
    others = [axis for axis, size in enumerate(shape) if axis != time and size > 1]
    colour = [axis for axis in others if shape[axis] in (3, 4)][-1:] if len(others) > 2 else []
    plane = sorted(sorted(set(others) - set(colour), key=shape.__getitem__)[-2:])
    with styled(figure):
        if len(plane) < 2:
            draw_series(figure, scene, (time,))
        else:
            draw_frames(figure, scene.ending_in(*plane, *colour), colour=bool(colour))
    return figure


def pyplot_figure(headline: str) -> Figure:
    """A figure that `pyplot.show` and notebooks know of. Without a display, pyplot draws off screen by itself."""
    from matplotlib import pyplot

    figure = pyplot.figure(FigureClass=_ShownOnce)
    figure.suptitle(headline, x=0.008, horizontalalignment="left", fontsize=12.5, fontweight="bold", color=INK)
    return figure
