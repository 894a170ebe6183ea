"""Whole events from their chances, so that any stretch of the gaps gets about as many as it should."""

from typing import NamedTuple

import numpy as np

from ...algebra.types import Array
from .base import Quantity

_EVENTS = 3  # to expect in a group: with more, an event could move far; with fewer, it goes to an unlikely gap


class Apportioned(NamedTuple):
    groups: Array  # a number for each gap, and 0 elsewhere
    is_chosen: Array


def apportioned(chances: Array, quantity: Quantity, ranks: Array | None = None) -> Apportioned:
    """Successive gaps form groups. Each gets its expected number of events, in the gaps with the highest `ranks`.

    What rounding takes from one group goes to the next. Series are followed through time, and maps one by one.
    """
    places = np.arange(chances.size).reshape(chances.shape)
    if quantity.time is not None:
        places = np.moveaxis(places, quantity.time, 0 if chances.ndim > 2 else -1)
    where = places[quantity.wanted.take(places)]
    own = chances.take(where)
    group_of = ((np.cumsum(own) - own) // _EVENTS).astype(np.intp)
    n_events = np.diff(np.rint(np.cumsum(np.bincount(group_of, own))), prepend=0)

    order = np.lexsort((-(chances if ranks is None else ranks).take(where), group_of))
    rank_in_group = np.arange(len(where)) - np.searchsorted(group_of, group_of)
    found = Apportioned(np.zeros(chances.shape, np.intp), np.zeros(chances.shape, bool))
    found.groups.put(where, group_of + 1)
    found.is_chosen.put(where[order], rank_in_group < n_events[group_of])
    return found
