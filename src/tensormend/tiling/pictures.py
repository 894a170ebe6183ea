"""Big pictures with few gaps. The default's candidates all visit every pixel; here that would be nearly all waste."""

import math
from typing import TYPE_CHECKING

from ..algebra.types import Axes, Shape
from ..core.method import Method
from .budget import LARGEST_TILE

if TYPE_CHECKING:
    from .survey import Survey

_MOST_CHANNELS = 4
_FEW_GAPS = 0.1


def may_follow_gaps(shape: Shape, method: Method) -> bool:
    """Whether this is the default `complete` on an array with the shape of a big picture."""
    long = [size for size in shape if size > _MOST_CHANNELS]
    is_picture = len(long) == 2 and math.prod(shape) <= _MOST_CHANNELS * math.prod(long)
    return is_picture and math.prod(shape) > LARGEST_TILE and method.name == "auto" and "complete" in method.jobs


def has_few_gaps(survey: "Survey", ordered: Axes) -> bool:
    long = [axis for axis, size in enumerate(survey.grid.shape) if size > _MOST_CHANNELS]
    return survey.gap_share <= _FEW_GAPS and set(long) <= set(ordered)


def quick_method(default: Method) -> Method | None:
    """The method whose work follows the gaps, unless the user asked the default to spare no effort."""
    from ..solvers.gaussian.stencil import Autoregression

    return None if getattr(default, "effort", None) == "best" else Autoregression()
