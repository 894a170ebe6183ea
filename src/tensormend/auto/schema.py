"""A small language for schemas, each of which turns an object into a tree and back.

A tree is nested dicts and lists of None, booleans, numbers, text and NumPy arrays. It holds no name of a class.
"""

from collections.abc import Callable
from typing import Any


class Schema:
    """A value that goes into the tree as it is. Lists come back as tuples."""

    def stored(self, value: Any) -> Any:
        return [self.stored(item) for item in value] if isinstance(value, tuple | list) else value

    def restored(self, tree: Any) -> Any:
        return tuple(map(self.restored, tree)) if isinstance(tree, tuple | list) else tree


class Record(Schema):
    """An object, or None. Each keyword is a key in the tree, and names the attribute that it holds."""

    def __init__(self, build: Callable[..., Any], /, **keys: str | tuple[str, Schema]) -> None:
        self.build = build
        self.keys = {key: (held, Schema()) if isinstance(held, str) else held for key, held in keys.items()}

    def stored(self, value: Any) -> Any:
        if value is None:
            return None
        return {key: schema.stored(getattr(value, attribute)) for key, (attribute, schema) in self.keys.items()}

    def restored(self, tree: Any) -> Any:
        if tree is None:
            return None
        return self.build(**{attribute: schema.restored(tree[key]) for key, (attribute, schema) in self.keys.items()})


class Each(Schema):
    """A sequence of objects of one schema."""

    def __init__(self, item: Schema) -> None:
        self.item = item

    def stored(self, value: Any) -> Any:
        return [self.item.stored(item) for item in value]

    def restored(self, tree: Any) -> Any:
        return tuple(map(self.item.restored, tree))


class OneOf(Schema):
    """An object of one of several classes, or None. The key "type" says which."""

    def __init__(self, kinds: dict[str, Record]) -> None:
        self.kinds = kinds

    def stored(self, value: Any) -> Any:
        if value is None:
            return None
        (kind,) = (kind for kind, record in self.kinds.items() if record.build is type(value))
        return {"type": kind} | self.kinds[kind].stored(value)

    def restored(self, tree: Any) -> Any:
        return None if tree is None else self.kinds[tree["type"]].restored(tree)
