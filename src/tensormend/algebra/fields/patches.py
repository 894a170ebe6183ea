"""Refine a fill patch by patch: condition each on a Gaussian that is fitted to the patches most like it nearby."""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.compiled import compiled
from ...runtime.threads import parallel_map
from ..types import Array, Shape

_GROUP = 100  # similar patches to which each Gaussian is fitted
# So few patches leave a covariance short of rank: add that of all patches, in step with the group's own spread.
_BORROWED, _BORROWED_ANYWAY = 0.01, 1e-3
_NUGGET = 4e-4
_PRIOR_SAMPLES = 6000


class PatchShape(NamedTuple):
    """For each axis but the channels: the size of a patch, the step between patches, and how far to look."""

    size: Shape
    stride: Shape
    reach: Shape


def _flat(places: Array, shape: Shape | Array) -> Array:
    """The flat positions of some places, one in each row."""
    return np.asarray(np.ravel_multi_index(tuple(places.T), tuple(shape)))


def _offsets(box: Array, shape: Shape | Array) -> Array:
    """The flat positions of a box at the origin of an array."""
    return _flat(np.indices(tuple(box)).reshape(len(box), -1).T, shape)


@compiled
def _find_similar(
    guide: Array, corners: Array, origins: Array, own: Array, window: Array, patch: Array, places: Array, group: int
) -> Array:
    """For each patch, the corners of the `group` patches in its window that differ least from it."""
    found = np.empty((len(corners), group), np.int64)
    seen, distances = np.empty(len(window), np.float32), np.empty(places[-1] + 1, np.float32)
    listed = np.empty(len(places), np.float32)
    for p in range(len(corners)):
        for i in range(len(window)):
            seen[i] = guide[origins[p] + window[i]]
        for i in range(len(distances)):
            distances[i] = 0
        for offset in patch:  # all candidates at once, so that the inner loop is one long vector loop
            shifted, value = seen[offset:], seen[own[p] + offset]
            for i in range(len(distances)):
                distances[i] += (shifted[i] - value) * (shifted[i] - value)
        low = high = np.float32(0)
        for i in range(len(places)):
            listed[i] = distances[places[i]]
            high = max(high, listed[i])
        for _ in range(24):  # bisect for a distance within which the group lies
            middle, count = np.float32(0.5) * (low + high), np.int32(0)
            for i in range(len(listed)):
                count += np.int32(listed[i] <= middle)
            if count < group:
                low = middle
            else:
                high = middle
                if count == group:
                    break
        taken = 0
        for i in range(len(places)):
            if listed[i] <= high and taken < group:
                found[p, taken] = origins[p] + window[places[i]]
                taken += 1
    return found


@compiled
def _condition(
    pilot: Array,
    observed: Array,
    corners: Array,
    similar: Array,
    entries: Array,
    prior: Array,
    taper: Array,
    total: Array,
    weight: Array,
) -> None:
    """Add the conditional mean of each patch to `total`. `pilot` holds the data where observed."""
    length, group, real = len(entries), similar.shape[1], np.float32
    order, rows = np.empty(length, np.int64), np.empty((length, group), real)
    centre, solution, mix = np.empty(length, real), np.empty(length, real), np.empty(group, real)
    for p in range(len(corners)):
        known, unknown, corner, members = 0, length, corners[p], similar[p]
        for e in range(length):  # the observed entries first
            if observed[corner + entries[e]]:
                order[known] = e
                known += 1
            else:
                unknown -= 1
                order[unknown] = e
        spread = real(0)
        for e in range(length):
            row, source, mean = rows[e], pilot[entries[order[e]] :], real(0)
            for j in range(group):
                row[j] = source[np.uint64(members[j])]
                mean += row[j]
            mean /= real(group)
            for j in range(group):
                row[j] -= mean
                spread += row[j] * row[j]
            centre[e] = mean
        spread /= real(length * group)
        shrink = real(group * (_BORROWED * spread + _BORROWED_ANYWAY))

        lower = np.dot(rows[:known], rows[:known].T)
        for i in range(known):  # Cholesky row by row, with the forward substitution
            row, wide = lower[i], prior[order[i]]
            for j in range(i):
                above, value = lower[j], row[j] + shrink * wide[order[j]]
                for k in range(j):
                    value -= row[k] * above[k]
                row[j] = value * above[j]
            pivot, value = row[i] + shrink * wide[order[i]], pilot[corner + entries[order[i]]] - centre[i]
            for k in range(i):
                pivot -= row[k] * row[k]
                value -= row[k] * solution[k]
            row[i] = 1 / math.sqrt(max(pivot, 0) + group * (_NUGGET + 1e-4 * spread))
            solution[i] = value * row[i]
        for j in range(group):
            mix[j] = 0
        for i in range(known - 1, -1, -1):
            row, source, value = lower[i], rows[i], solution[i] * lower[i, i]
            solution[i] = value
            for k in range(i):
                solution[k] -= row[k] * value
            for j in range(group):
                mix[j] += source[j] * value

        trust = 1 / math.sqrt(spread + 1e-3)
        for e in range(known, length):
            row, wide, value, borrowed = rows[e], prior[order[e]], centre[e], real(0)
            for j in range(group):
                value += row[j] * mix[j]
            for i in range(known):
                borrowed += wide[order[i]] * solution[i]
            at, share = corner + entries[order[e]], trust * taper[order[e]]
            total[at] += share * (value + shrink * borrowed)
            weight[at] += share


def _corners(wanted: Array, patches: PatchShape, phase: int) -> Array:
    """The corners, one in each row, of the patches on a grid that hold a wanted pixel."""
    starts = []
    for axis, (size, stride) in enumerate(zip(patches.size, patches.stride, strict=True)):
        last = wanted.shape[axis] - size
        shift = (phase * (stride // 2) + phase // 2 * (axis + 1)) % stride
        starts.append(np.unique(np.arange(-shift, last + stride, stride).clip(0, last)))
        held = wanted.take(starts[-1], axis)
        for step in range(1, size):
            held |= wanted.take(starts[-1] + step, axis)
        wanted = held
    return np.stack([at[index] for at, index in zip(starts, np.nonzero(wanted), strict=True)], 1)


def refine_patches(pilot: Array, observed: Array, wanted: Array, patches: PatchShape, phase: int = 0) -> Array:
    """One round on a float32 array of about unit variance, channels last, that holds the data where observed.

    Only patches with a `wanted` pixel are visited. Each `phase` lays them on another grid.
    """
    *grid, channels = pilot.shape
    shape, size, flat = tuple(grid), np.array(patches.size), pilot.reshape(-1)
    box = np.minimum(size + 2 * np.array(patches.reach), shape)
    window, patch, places = _offsets(box, shape), _offsets(size, box), _offsets(box - size + 1, box)
    entries = (_offsets(size, shape)[:, None] * channels + np.arange(channels)).ravel()
    guide = (pilot.reshape(-1, channels) @ np.ones(channels, np.float32)).ravel()

    starts = np.random.default_rng(phase).integers(np.array(shape) - size + 1, size=(_PRIOR_SAMPLES, len(shape)))
    samples = flat[_flat(starts, shape)[:, None] * channels + entries]
    samples -= samples.mean(0)
    prior = samples.T @ samples / len(samples)
    bells = np.meshgrid(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in size), indexing="ij")
    taper = np.repeat(np.sqrt(np.prod(bells, 0)).ravel(), channels).astype(np.float32)
    total, weight = np.zeros_like(flat), np.zeros_like(flat)

    def visit(at: Array) -> None:
        origins = (at - patches.reach).clip(0, shape - box)
        corners, own = _flat(at, shape), _flat(at - origins, box)
        group = min(_GROUP, len(places))
        similar = _find_similar(guide, corners, _flat(origins, shape), own, window, patch, places, group)
        _condition(
            flat, observed.reshape(-1), corners * channels, similar * channels, entries, prior, taper, total, weight
        )

    corners = _corners(wanted, patches, phase)
    # Bands that do not touch each other can add to the sums at the same time.
    longest = int(np.argmax(shape))
    band = corners[:, longest] // max(size[longest], shape[longest] // 32)
    for parity in (0, 1):
        parallel_map(visit, [corners[band == b] for b in np.unique(band) if b % 2 == parity])
    return np.divide(total, weight, out=flat.copy(), where=weight > 0).reshape(pilot.shape)
