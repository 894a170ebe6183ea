"""What `decompose` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..auto.decompose.parts import Parts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition(Parts):
    """A fitted model, with its factors sorted by size and upright.

    Attributes
    ----------
    model : CP, Tucker, TensorTrain or TensorRing
        In the data's units.
    error : float
        ‖x − model‖ / ‖x‖ over the observed entries.
    explained_variance : float
        1 − error²: the share of the sum of squares about zero. The data is not centred.
    explained_deviance : float or None
        Under the Poisson loss: 1 − the model's deviance over that of one mean for all entries.
    loadings
        The model's factors, by the axis's number or name: DataFrames or DataArrays, if that is what came in.
    shares : tuple of arrays
        For each column of each factor, its part of `explained_variance`. What two columns have in common is split
        between them. Under the Poisson loss, its part of the total count.
    core_consistency : float or None
        For CP on three or more axes, in per cent: near 100 if the components do not interact, and low or negative if
        the rank is too high.
    trials : tuple of (rank, size, error, held_out, core_consistency)
        Each rank that was tried, smallest first. Under the Poisson loss, its errors are roots of relative deviances.
    starts : int
        How many were raced.
    agreement : float or None
        For CP from several starts: the least cosine between a component and its partner in the second best fit.
    margin : float or None
        By what share the loss of the second best fit is larger. Near 0, the best minimum was reached twice.
    converged : bool
    """

    def plot(self) -> "Figure":
        """A Matplotlib figure of the loadings, and of the error against the rank."""
        from ..report.loadings import plot_parts

        return plot_parts(self)

    def __repr__(self) -> str:
        names = ("error", "explained_deviance", "core_consistency", "agreement")
        figures = ", ".join(f"{name}={value:.3g}" for name in names if (value := getattr(self, name)) is not None)
        return f"Decomposition(model={self.model!r}, {figures}, converged={self.converged})"
