"""A fill for radar and video that follows the motion."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...algebra.dilation import dilated
from ...algebra.fields.flow import optical_flow, sampled, share_unexplained
from ...algebra.fields.smoothing import pyramid_fill
from ...algebra.modes import other_axes
from ...algebra.types import Array, Axes
from ...core.empty_slices import occupied
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from ...runtime.threads import parallel_map, split
from ...structure.stack import AsStack
from ...uncertainty.maps import depths
from ..gaussian.warping import raised

_KEY_SHARE = 0.1  # a frame that shows less than this share of what the best one does tells nothing of the motion
_MOST_PAIRS = 5  # for a quick look
_RIM = 2  # pixels round a hole, on which the fill is compared with what is observed
_PIXELS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Advection(Method):
    """Each value drifts with the optical flow, and changes on its way as a random walk does.

    A gap is traced along the flow, backwards and forwards, to the first frames that show it. The two values found
    there, and a smooth fill from its own frame, are weighed by the inverses of their variances. What this misses on
    the rim of a hole, such as a change of light, is spread over the hole.
    """

    time: int
    plane: Axes
    power: float = 1  # the flow is that of this root, so that a few peaks do not decide it

    name = "advection"
    least_order = 3

    def bridged_axes(self, problem: Problem) -> Axes:
        return (self.time, *self.plane)

    def share_unexplained(self, problem: Problem) -> float:
        """Of the change from one frame to the next, what the motion leaves: the median over a few pairs."""
        keys = _key_frames(problem.observed.mean(other_axes(problem.order, self.time)))
        if len(keys) < 2:
            return 1.0
        count = int(np.clip(len(keys) // 3, 1, _MOST_PAIRS))
        firsts = ((np.arange(count) + 0.5) / count * (len(keys) - 1)).astype(np.intp)
        some = problem.taken(self.time, keys[np.r_[firsts, firsts + 1]])
        view = AsStack((self.time,), self.plane, some.shape)
        observed = view.stack(some.observed)
        smooth = pyramid_fill(view.stack(some.values), observed, (2, 3), problem.mean)
        grey, seen = _grey(raised(smooth, np.array(self.power)), observed)
        return float(np.median(share_unexplained(*(x.reshape(2, count, *x.shape[1:]) for x in (grey, seen)))))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        view = AsStack((self.time,), self.plane, problem.shape)
        observed = view.stack(problem.observed)
        smooth = pyramid_fill(view.stack(problem.values), observed, (2, 3), problem.mean)

        positions = problem.axes[self.time].positions
        times = np.arange(observed.shape[1]) if positions is None else positions
        tamed = raised(smooth, np.array(self.power))
        motion = Motion.of(tamed, observed, times)
        if motion:
            smooth = np.stack(parallel_map(lambda pair: _advected(*pair, motion), zip(smooth, observed, strict=True)))
        estimate = view.inverse(smooth)
        yield Iterate(0.0, 0.0, lambda: Fit(estimate))


class Motion(NamedTuple):
    """For each step from one frame to the next, and each pixel."""

    flow: Array  # down and across, along the first axis
    variance: Array  # of what changes on the way, in units of the squared difference between neighbouring pixels

    @classmethod
    def of(cls, channels: Array, observed: Array, times: Array) -> "Motion | None":
        """From the mean of the channels. Across lost frames, and past the ends, things keep their speed."""
        grey, seen = _grey(channels, observed)
        keys = _key_frames(seen.mean((1, 2)))
        if len(keys) < 2:
            return None

        # Each step lies between a pair of key frames. Only the pairs beside a gap are needed.
        pair_of_step = (np.searchsorted(keys, np.arange(len(grey) - 1), "right") - 1).clip(0, len(keys) - 2)
        has_gaps = occupied(~observed, 1)
        needed = np.unique(pair_of_step[has_gaps[:-1] | has_gaps[1:]])
        pairs = np.stack([keys[needed], keys[needed + 1]])
        parts = split(len(needed), min(len(needed), math.ceil(len(needed) * grey[0].size / _PIXELS_AT_ONCE)))
        if not parts:
            return None
        flows, variances = zip(
            *parallel_map(lambda part: optical_flow(grey[pairs[:, part]], seen[pairs[:, part]]), parts), strict=True
        )

        own = np.searchsorted(needed, pair_of_step).clip(0, len(needed) - 1)
        fractions = (np.diff(times) / np.diff(times[keys])[pair_of_step]).astype(np.float32)[:, None, None]
        flow = np.concatenate(flows, 1)[:, own] * fractions
        variance = np.concatenate(variances)[own] * fractions
        return cls(flow, variance / _roughness(grey, seen) + np.float32(1e-9))


def _grey(channels: Array, observed: Array) -> tuple[Array, Array]:
    """The mean of the standardised channels, and the share of them that is observed."""
    spreads = channels.std((1, 2, 3), keepdims=True) + 1e-30
    grey = ((channels - channels.mean((1, 2, 3), keepdims=True)) / spreads).mean(0)
    return grey, observed.mean(0, dtype=np.float32)


def _key_frames(shares_seen: Array) -> Array:
    return np.flatnonzero(shares_seen > _KEY_SHARE * shares_seen.max())


def _roughness(frames: Array, seen: Array) -> float:
    """The mean squared difference between neighbouring pixels."""
    weights = seen[..., 1:] * seen[..., :-1]
    return float(np.vdot(weights, np.diff(frames) ** 2) / (weights.sum() + 1e-9)) + 1e-12


def _advected(smooth: Array, observed: Array, motion: Motion) -> Array:
    """One channel, in which `smooth` holds the observed values and a fill of each frame from itself."""
    wanted = dilated(~observed, (0, _RIM, _RIM))
    spline = _Spline(smooth)
    total = precision = np.zeros(np.count_nonzero(wanted))
    for way in (1, -1):
        *source, variance = _traced(observed, wanted, motion, way)
        total = total + spline(*source) / variance
        precision = precision + 1 / variance

    moved = smooth.copy()
    moved[wanted] = np.divide(total, precision, out=smooth[wanted].astype(np.float64), where=precision > 0)
    rim = wanted & observed
    moved += pyramid_fill((smooth - moved) * rim, rim, (1, 2), 0)

    # Within its frame a value changes as a random walk too, with a unit of variance for each pixel from the rim.
    own_precision = 1 / np.maximum(depths(observed, (1, 2)), 1) * observed.any((1, 2), keepdims=True) + 1e-30
    share = np.zeros_like(smooth)
    share[wanted] = precision / (precision + own_precision[wanted])
    return smooth + share * (moved - smooth) * ~observed


def _traced(observed: Array, wanted: Array, motion: Motion, way: int) -> Array:
    """Where each `wanted` pixel was last seen, as time runs this `way`: the frame, row, column, and the variance since.

    A hidden pixel hands on its own source, so a long gap takes no more steps than a short one, and blurs no more.
    """
    n_frames, *sides = observed.shape
    grid = np.indices(sides, np.float32)
    last = np.array(sides, np.float32)[:, None] - 1
    sources = np.zeros((4, *sides), np.float32)
    sources[3] = np.inf  # before the first frame, nothing was seen
    found = []
    for frame in range(n_frames)[::way]:
        step = np.clip(frame - (way > 0), 0, n_frames - 2)
        flow, own = motion.flow[:, step], wanted[frame]
        halfway = grid[:, own] - way * flow[:, own] / 2
        before = grid[:, own] - way * sampled(flow, halfway[None, 0], halfway[None, 1])
        within = before.clip(0, last)
        nearest = np.rint(within)

        source = sources[(slice(None), *nearest.astype(np.intp))]
        source[1:3] += within - nearest
        source[3] += motion.variance[step][own] * (1 + np.sum((before - within) ** 2, 0))  # the edge is a poor guess
        found.append(source)

        sources[0], sources[1:3], sources[3] = frame, grid, 0
        sources[:, ~observed[frame]] = source[:, ~observed[frame][own]]
    return np.concatenate(found[::way], 1)


class _Spline:
    """Cubic interpolation within each frame. The frames lie one below the other, so that one call serves all."""

    def __init__(self, frames: Array) -> None:
        from scipy.ndimage import spline_filter1d

        for axis in (1, 2):
            frames = spline_filter1d(frames, 3, axis, frames.dtype, "mirror")
        self.height, self.width = frames.shape[1:]
        self.coefficients = np.pad(frames, ((0, 0), (2, 2), (0, 0)), "reflect").reshape(-1, self.width)

    def __call__(self, frames: Array, rows: Array, columns: Array) -> Array:
        from scipy.ndimage import map_coordinates

        tall_rows = frames.astype(np.float64) * (self.height + 4) + 2 + rows.clip(0, self.height - 1)
        places = tall_rows, columns.clip(0, self.width - 1)
        return map_coordinates(self.coefficients, places, prefilter=False, mode="mirror")
