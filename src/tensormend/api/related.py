"""The relations that the default looks for among the variables, and the sentences that tell of them."""

from collections.abc import Iterator

import numpy as np

from ..algebra.types import Array
from ..containers import Container
from ..core.axes import listed
from ..core.problem import Problem
from ..structure.meaning import Meaning
from ..structure.relations.keeping import Relations
from ..structure.relations.orders import find_orders
from ..structure.relations.products import find_products
from ..structure.relations.subjects import find_fixed
from ..tiling.census import Census

_WIDEST = 100  # variables
_SHOWN = 6  # relations that a sentence lists


def inferred_relations(
    meaning: Meaning, container: Container, census: Census, sample: Problem
) -> tuple[Relations | None, list[str]]:
    """`meaning` holds the kinds and the sums. The `sample` is an unbroken part of the data with every variable."""
    if len(census.variables) != 1 or census.sample.shape[1] > _WIDEST:
        return None, []
    (axis,) = census.variables
    table = census.sample
    width = table.shape[1]
    labels = meaning.axes[axis].labels
    names = [f"column {place}" for place in range(width)] if labels is None else list(map(str, labels))
    kinds = np.full(width, "real")
    if meaning.kinds:
        if meaning.kinds.axis not in (axis, None):
            return None, []
        kinds = np.broadcast_to(np.array(meaning.kinds.kinds), width)
    has_fractions = np.asarray((table % 1 > 0).any(0))
    is_whole = np.isin(kinds, ("count", "ordinal")) & ~has_fractions
    is_amount = np.isin(kinds, ("real", "count", "intermittent"))

    products = find_products(table, is_amount | is_whole)
    equations = [set(np.flatnonzero(signs)) for signs in meaning.sums.signs] if meaning.sums else []
    products = [one for one in products if not any(set(one.members) <= members for members in equations)]
    equations += [set(product.members) for product in products]
    # An equation keeps the orders of its own members; and a count cannot stop at a fraction.
    orders = find_orders(table, is_amount, names)
    is_new = [not any(set(pair) <= members for members in equations) for pair in orders]
    can_hold = ~(is_whole[orders] & has_fractions[orders[:, ::-1]]).any(1)
    orders = orders[np.array(is_new, bool) & can_hold]

    fixed = None
    if meaning.axes[axis].role == "variable":
        fixed = find_fixed(sample, container.array.shape, axis, container.subjects)
    if not (products or len(orders) or fixed):
        return None, []
    relations = Relations(axis, is_whole, tuple(products), orders, fixed and fixed[0])
    return relations, list(_findings(relations, names, fixed[1] if fixed else []))


def _findings(relations: Relations, names: list[str], fixed: list[int]) -> Iterator[str]:
    clauses = [product.formula(names) for product in relations.products]
    clauses += [f"{names[lower]} ≤ {names[upper]}" for lower, upper in _direct(relations.orders)]
    if len(clauses) > _SHOWN:
        clauses = [*clauses[:_SHOWN], f"{len(clauses) - _SHOWN} more relations"]
    if clauses:
        yield f"The readings keep {listed(clauses)}, and so do their fills."
    if fixed:
        yield f"Each subject has one value of {listed([names[place] for place in fixed])}, which fills its gaps."


def _direct(orders: Array) -> list[tuple[int, int]]:
    """Without those that follow from two others."""
    pairs = [(int(lower), int(upper)) for lower, upper in orders]
    known = set(pairs)
    return [(a, b) for a, b in pairs if not any((a, c) in known and (c, b) in known for c in np.unique(orders))]
