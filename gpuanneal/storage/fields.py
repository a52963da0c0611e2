"""Writing, checking and reading a dataclass, all by the types that its fields declare.

A field is stored under its name, without a leading underscore. `Annotated` adds what the type cannot say:

    per_sample: Annotated[dict[str, Floats], Axes("samples,T"), NOT_IN_JSON]

A field with a default may be absent from a file. `tests/storage/test_keys.py` pins the keys, so that renaming a field
cannot change the format unnoticed. `Key` keeps the old key.
"""

from __future__ import annotations

import dataclasses
import functools
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from gpuanneal.storage.rules import Built, Maybe, read
from gpuanneal.storage.tree import Tree

T = TypeVar("T")

NOT_STORED = "not stored"  # The field is left out of a run file, or its class stores it in a way of its own.
NOT_IN_JSON = "not in JSON"  # The field is public, but `--json` does not print it as it is.

_ARRAY_KINDS = {np.bool_: "b", np.floating: "f", np.unsignedinteger: "u", np.integer: "i"}


class Axes(NamedTuple):
    """The names of an array's axes, between commas. They hold for every array inside the field."""

    names: str


class Key(NamedTuple):
    """A field's key in a run file, if that is not its name."""

    key: str


class Field(NamedTuple):
    """What a class declares about one of its fields."""

    name: str
    key: str
    hint: object
    axes: str | None
    has_default: bool
    is_stored: bool
    is_in_json: bool


@functools.cache
def declared(cls: type) -> tuple[Field, ...]:
    """Return the fields of `cls`, which is a dataclass or a named tuple."""
    hints = get_type_hints(cls, include_extras=True)
    if dataclasses.is_dataclass(cls):
        missing = (dataclasses.MISSING,) * 2
        has_default = {each.name: (each.default, each.default_factory) != missing for each in dataclasses.fields(cls)}
    else:
        has_default = {name: name in vars(cls)["_field_defaults"] for name in hints}
    return tuple(_field(name, hints[name], has_default[name]) for name in has_default)


def _field(name: str, annotation: object, has_default: bool) -> Field:
    hint, *notes = get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)
    return Field(
        name=name,
        key=next((note.key for note in notes if isinstance(note, Key)), name.lstrip("_")),
        hint=hint,
        axes=next((note.names for note in notes if isinstance(note, Axes)), None),
        has_default=has_default,
        is_stored=NOT_STORED not in notes,
        is_in_json=NOT_IN_JSON not in notes and not name.startswith("_"),
    )


def has_fields(cls: type) -> bool:
    """Return whether `cls` is a dataclass or a named tuple."""
    return dataclasses.is_dataclass(cls) or hasattr(cls, "_fields")


def to_tree(record: object) -> Tree:
    """Return the stored fields of `record`, a dataclass or a named tuple, under their keys."""
    cls: type = type(record)
    return {field.key: _node(getattr(record, field.name)) for field in declared(cls) if field.is_stored}


def _node(value: object) -> object:
    if value is None or isinstance(value, (np.ndarray, str, int, float)):
        return value
    if isinstance(value, dict):
        return {key: _node(entry) for key, entry in value.items()}
    return to_tree(value) if has_fields(type(value)) else value


def from_tree(cls: type[T], tree: Tree, /, **others: object) -> T:
    """Check `tree` against the fields of `cls`, and build an instance. `others` are the fields that are not stored."""
    instance: T = _instance(cls, read(tree, rules_of(cast(type, cls))), **others)
    return instance


def _instance(cls: type, entries: Tree, /, **others: object) -> Any:
    stored = [field for field in declared(cls) if field.is_stored]
    given = [field for field in stored if entries[field.key] is not None or not field.has_default]
    return cls(**{field.name: entries[field.key] for field in given}, **others)


@functools.cache
def rules_of(cls: type, axes: str | None = None) -> dict[str, object]:
    """Return the rule for each key that `cls` stores. Arrays that name no axes of their own have these `axes`."""
    rules = {}
    for field in declared(cls):
        if field.is_stored:
            rule = rule_of(field.hint, field.axes or axes)
            rules[field.key] = Maybe(rule) if field.has_default and not isinstance(rule, Maybe) else rule
    return rules


def rule_of(hint: Any, axes: str | None = None) -> object:
    """Return the rule that checks and rebuilds a value of the type `hint`, whose arrays have these `axes`."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        (present,) = (argument for argument in arguments if argument is not NoneType)
        return Maybe(rule_of(present, axes))
    if origin is tuple:
        return Built([rule_of(arguments[0], axes)], tuple)
    if origin is dict:
        return dict if arguments[1] is Any else {str: rule_of(arguments[1], axes)}
    if origin in (np.ndarray, NDArray):
        return np.ndarray if axes is None else f"{_kind_of(arguments[-1])}:{axes}"
    if has_fields(hint):
        return Built(rules_of(hint, axes), functools.partial(_instance, hint))
    return int | float if hint is float else hint


def _kind_of(dtype: Any) -> str:
    """Return the `dtype.kind` that a type such as `np.dtype[np.int64]` or `np.int64` stands for."""
    (scalar,) = get_args(dtype) or (dtype,)
    return next(kind for base, kind in _ARRAY_KINDS.items() if issubclass(scalar, base))
