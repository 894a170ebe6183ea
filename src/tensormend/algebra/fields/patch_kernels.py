"""The compiled loops of `patches` and `combinations`.

Those that read whole vectors need one to spare at the end of a flat array. To them a patch is a list of runs:
`runs[r]` is where a vector starts in the array, and where it belongs in the patch.
"""

import math

import numpy as np
from numba.extending import register_jitable

from ...runtime.compiled import compiled
from ...runtime.simd import LANES, at_most, broadcast, load, splat, store, total
from ..small_matrices import add_product, clear, factor, workspace
from ..types import Array

# So few patches leave a covariance short of rank: add that of all patches, in step with the group's own spread.
_BORROWED, _BORROWED_ANYWAY = 0.01, 1e-3
_NUGGET = 4e-4
_ROUNDING = 1e-6  # of a Gram matrix in float32, as a share of its trace
_FARTHEST = np.float32(1e30)
# For each set of lanes, as bits: their numbers first.
_CHOSEN = np.argsort(~np.arange(1 << LANES)[:, None] >> np.arange(LANES) & 1, kind="stable").astype(np.float32)


@compiled
def find_similar(
    guide: Array, corners: Array, origins: Array, patch: Array, places: Array, barred: Array, group: int
) -> Array:
    """For each patch, the corners of the `group` patches that differ least from it, of those at `origins` + `places`.

    The places come in runs of one vector, four runs at a time; `barred` is infinite for those that only pad them.
    """
    found, distances = np.empty((len(corners), group), np.int64), np.empty(len(places), np.float32)
    within = np.empty(len(places) + LANES, np.float32)
    limit = np.float32(1)
    for p in range(len(corners)):
        corner, origin = corners[p], origins[p]
        for i in range(0, len(places), 4 * LANES):
            i0, i1, i2, i3 = i, i + LANES, i + 2 * LANES, i + 3 * LANES
            s0, s1, s2, s3 = load(barred, i0), load(barred, i1), load(barred, i2), load(barred, i3)
            p0, p1, p2, p3 = origin + places[i0], origin + places[i1], origin + places[i2], origin + places[i3]
            for e in range(len(patch)):
                at = patch[e]
                own = broadcast(guide, corner + at)
                d0, d1 = load(guide, p0 + at) - own, load(guide, p1 + at) - own
                d2, d3 = load(guide, p2 + at) - own, load(guide, p3 + at) - own
                s0, s1, s2, s3 = s0 + d0 * d0, s1 + d1 * d1, s2 + d2 * d2, s3 + d3 * d3
            for at, sums in (i0, s0), (i1, s1), (i2, s2), (i3, s3):
                store(distances, at, sums)
        # Bisect for a distance within which the group lies, from that of the last patch.
        low, high, limit = np.float32(0), _FARTHEST, max(limit, np.float32(1e-6))
        for _ in range(100):
            count = 0
            for i in range(0, len(places), 2 * LANES):
                count += at_most(load(distances, i), splat(limit))[1]
                count += at_most(load(distances, i + LANES), splat(limit))[1]
            if count < group:
                low = limit
            else:
                high = limit
            if count == group or high - low < np.float32(1e-9) + np.float32(1e-6) * low:
                break
            limit = min(np.float32(0.5) * (low + high), np.float32(3) * limit)
        taken = 0
        for i in range(0, len(places), LANES):
            lanes, count = at_most(load(distances, i), splat(high))
            store(within, taken, load(_CHOSEN, lanes * LANES) + splat(i))
            taken += count
        for j in range(group):
            found[p, j] = origin + places[np.uint32(within[j])] if j < taken else corner
    return found


@register_jitable(_nrt=False)
def _mix(pilot: Array, members: Array, weights: Array, runs: Array, out: Array) -> None:
    """The weighted sum of some patches."""
    for r in range(0, len(runs), 8):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
        for j in range(len(members)):
            at, w = members[j], broadcast(weights, j)
            s0, s1 = s0 + w * load(pilot, at + runs[r, 0]), s1 + w * load(pilot, at + runs[r + 1, 0])
            s2, s3 = s2 + w * load(pilot, at + runs[r + 2, 0]), s3 + w * load(pilot, at + runs[r + 3, 0])
            s4, s5 = s4 + w * load(pilot, at + runs[r + 4, 0]), s5 + w * load(pilot, at + runs[r + 5, 0])
            s6, s7 = s6 + w * load(pilot, at + runs[r + 6, 0]), s7 + w * load(pilot, at + runs[r + 7, 0])
        for i, sums in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            store(out, runs[r + i, 1], sums)


@compiled
def condition(
    pilot: Array,
    observed: Array,
    energy: Array,
    corners: Array,
    similar: Array,
    entries: Array,
    runs: Array,
    prior: Array,
    stride: int,
    taper: Array,
    sums: Array,
    weight: Array,
) -> None:
    """Add the conditional mean of each patch to `sums`. `pilot` holds the data where observed.

    `energy` has the mean square of the patches of each group. The rows of `prior` are `stride` apart in it.
    """
    length, group, real = len(entries), similar.shape[1], np.float32
    order, at = np.empty(length + 1, np.uint64), np.empty(length + 1, np.uint64)
    rows, upper = workspace(group, length), workspace(length, length + 1)
    # Each kind of NumPy call would be compiled for itself, so these all come from one.
    vectors = workspace(7, max(length, group))
    centre, fill, borrowed, known_centre, solution = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    even, mix = vectors[5], vectors[6]
    lines, whole = np.empty(length, np.int64), np.empty(runs.shape, np.int64)
    for r in range(len(runs)):
        whole[r, 0] = whole[r, 1] = runs[r, 1]
    for j in range(group):
        even[j] = 1 / group
    for p in range(len(corners)):
        known, corner, members = 0, corners[p], similar[p]
        for e in range(length):
            order[known], at[known] = e, entries[e]
            known += observed[np.uint64(corner + entries[e])]
        _mix(pilot, members, even, runs, centre)
        spread = real(0)
        for e in range(length):
            spread += centre[e] * centre[e]
        spread = max(energy[p] - spread / real(length), real(0))
        shrink = real(group * (_BORROWED * spread + _BORROWED_ANYWAY))

        for i in range(known):
            known_centre[i], lines[i] = centre[order[i]], order[i] * stride
        for j in range(0, group, 4):  # four at a time, for each offset that is read
            m0, m1 = np.uint64(members[j]), np.uint64(members[min(j + 1, group - 1)])
            m2, m3 = np.uint64(members[min(j + 2, group - 1)]), np.uint64(members[min(j + 3, group - 1)])
            r0, r1, r2, r3 = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
            for i in range(known):
                a, c = at[i], known_centre[i]
                r0[i], r1[i], r2[i], r3[i] = pilot[m0 + a] - c, pilot[m1 + a] - c, pilot[m2 + a] - c, pilot[m3 + a] - c
        clear(upper, known, known + 1)
        add_product(upper, rows, rows, known, known, group, 1.0, True)
        for i in range(known):
            for j in range(np.uint64(i), np.uint64(known)):
                upper[i, j] += shrink * prior[np.uint64(lines[i]) + order[j]]
            upper[i, known] = pilot[np.uint64(corner) + at[i]] - known_centre[i]
        factor(upper, known, known + 1, group * (_NUGGET + 1e-4 * spread))
        for i in range(known):
            solution[i] = upper[i, known]
        store(solution, known, splat(0))
        for i in range(known - 1, -1, -1):
            column = np.uint64(i)
            solution[column] = value = solution[column] * (real(1) / upper[column, column])
            for k in range(column):
                solution[k] -= upper[k, column] * value

        mean = real(0)
        for j in range(group):
            dot = splat(0)
            for i in range(0, known, LANES):
                dot += load(rows, j * rows.shape[1] + i) * load(solution, i)
            mix[j] = total(dot)
            mean += mix[j]
        for j in range(group):
            mix[j] += (real(1) - mean) / real(group)
        _mix(pilot, members, mix, runs, fill)
        _mix(prior, lines[:known], solution, whole, borrowed)
        trust = real(1 / math.sqrt(spread + 1e-3))
        for e in range(length):
            place, share = np.uint64(corner + entries[e]), trust * taper[e]
            sums[place] += share * (fill[e] + shrink * borrowed[e])
            weight[place] += share


@compiled
def combine(
    noisy: Array,
    current: Array,
    pilot: Array,
    similar: Array,
    entries: Array,
    taper: Array,
    extra: float,
    kept: float,
    sums: Array,
) -> None:
    """Replace each patch of a group by the mix of them all that a ridge regression on the `pilot` finds best.

    A pilot that is as noisy as the data needs an `extra` share of their variance; for a clean one that is 0. To the
    columns of `sums` go the mixes, the same with a share `kept` of the first noise, and their weights.
    """
    length, group, real = len(entries), similar.shape[1], np.float32
    pilots, patches, removed = workspace(length, group), workspace(group, length), workspace(group, length)
    upper, root, inverse = workspace(group, 2 * group), workspace(group, group), workspace(group, group)
    centre, pilot_centre = np.empty(length, real), np.empty(length, real)
    for members in similar:
        gone, energy = real(0), real(0)
        centre[:], pilot_centre[:] = 0, 0
        for j in range(group):
            for e in range(length):
                at = np.uint64(members[j] + entries[e])
                patches[j, e], removed[j, e] = current[at], pilot[at]
                gone += (noisy[at] - current[at]) ** 2
            for e in range(length):
                centre[e] += patches[j, e] / real(group)
                pilot_centre[e] += removed[j, e] / real(group)
        for j in range(group):
            for e in range(length):
                patches[j, e] -= centre[e]
                pilots[e, j] = removed[j, e] - pilot_centre[e]
                energy += pilots[e, j] ** 2
        left = max(1 - math.sqrt(gone / (length * group)), kept + 1e-3, 0.05)  # of the noise, in this group
        ridge = length * left**2

        clear(upper, group, 2 * group)
        add_product(upper, pilots, pilots, group, group, length, 1.0, True)
        for j in range(group):
            upper[j, group + j] = 1
        factor(upper, group, 2 * group, (extra or 1) * ridge + _ROUNDING * energy)
        for i in range(group):
            for j in range(group):
                root[i, j] = upper[i, group + j]
        clear(inverse, group, group)
        add_product(inverse, root, root, group, group, group, (1 + extra) * ridge, False)
        clear(removed, group, length)
        add_product(removed, inverse, patches, group, length, group, 1.0, False)

        share = real(1 - kept / left)
        for j in range(group):
            passed = real(1) - real(2) * inverse[j, j]
            for i in range(group):
                passed += inverse[j, i] ** 2
            trust = real(1) / max(passed, real(1 / group))  # a mix that lets less noise through counts for more
            for e in range(length):
                at, weight, value = np.uint64(members[j] + entries[e]), trust * taper[e], patches[j, e] + centre[e]
                sums[at, 0] += weight * (value - removed[j, e])
                sums[at, 1] += weight * (value - share * removed[j, e])
                sums[at, 2] += weight
