"""What `separate` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..core.records import Split

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Separation(Split):
    """A video, split into what stays and what moves. The three arrays have the shape and container of the input.

    Attributes
    ----------
    background
        The scene without the things that move, in each frame's own light. It fills the gaps too.
    foreground
        The input less the background, and 0 in the gaps.
    mask
        True where something moves. By default, all channels of a pixel agree.
    method : Method
        What ran, with every chosen parameter filled in.
    converged : bool
    history : tuple of Step
    """

    def plot(self) -> "Figure":
        """A Matplotlib figure of some frames, with their background, foreground and mask."""
        from ..report.plots import plot_separation

        return plot_separation(self)

    def __repr__(self) -> str:
        return f"Separation(method={self.method!r}, converged={self.converged}, iterations={self.iterations})"
