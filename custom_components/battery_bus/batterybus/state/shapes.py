"""Checks data that was stored as JSON against the type annotations of what it stands for.

In every function, `kind` is a type annotation, `stored` is the data that JSON gave for it, and `place` names
that data in an error message.
"""

from dataclasses import is_dataclass
from types import NoneType, UnionType
from typing import (
    Any,
    Final,
    Literal,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

_T = TypeVar("_T")

_LARGEST_NUMBER: Final = 1e15
"""Nothing that is stored comes near this, and products of such numbers stay finite."""
# For each annotation, the Python types that JSON may give for it.
_PLAIN_TYPES: Final[dict[object, tuple[type, ...]]] = {
    NoneType: (NoneType,),
    bool: (bool,),
    int: (int,),
    float: (int, float),
    str: (str,),
}


class ShapeError(ValueError):
    """Stored data is not what its reader expects."""


def require(condition: object, complaint: str) -> None:
    """Raise ShapeError unless the condition holds."""
    if not condition:
        raise ShapeError(complaint)


def checked(kind: type[_T], stored: object) -> _T:
    """Build a value of the given type from stored data, or raise ShapeError.

    A key that the type does not declare may come from a later release. A TypedDict keeps it, and
    a dataclass ignores it.
    """
    return cast("_T", _build(kind, stored, "data"))


def _build(kind: Any, stored: Any, place: str) -> Any:
    """Build a value of the type `kind`, or raise ShapeError. Data for `Any` is returned unchecked."""
    origin = get_origin(kind)
    arguments = get_args(kind)
    if origin in (Union, UnionType):
        return _build_any_of(arguments, stored, place)
    if origin is dict:
        return _build_dict(arguments[0], arguments[1], stored, place)
    if origin in (list, set, frozenset, tuple):
        return origin(_build_items(kind, stored, place))
    if is_dataclass(kind) or is_typeddict(kind):
        return _build_record(kind, stored, place)
    if origin is Literal:
        require(stored in arguments, f"{place} has an unknown value")
    elif kind in _PLAIN_TYPES:
        require(type(stored) in _PLAIN_TYPES[kind], f"{place} is not of the type {kind.__name__}")
        if kind is float:
            require(abs(stored) < _LARGEST_NUMBER, f"{place} is too large")
    return stored


def _build_any_of(kinds: tuple[Any, ...], stored: Any, place: str) -> Any:
    """Build the first type of a union that fits. If none does, raise the error of the first."""
    errors = []
    for kind in kinds:
        try:
            return _build(kind, stored, place)
        except ShapeError as error:
            errors.append(error)
    raise errors[0]


def _build_dict(key_kind: Any, value_kind: Any, stored: Any, place: str) -> dict[Any, Any]:
    """Build a dictionary. JSON has only text keys, so integer keys are converted back."""
    require(isinstance(stored, dict), f"{place} is not a mapping")
    built = {}
    for key, value in stored.items():
        converted_key = key
        if key_kind is int and str(key).removeprefix("-").isdecimal():
            converted_key = int(key)
        built_key = _build(key_kind, converted_key, f"a key of {place}")
        built[built_key] = _build(value_kind, value, f"{place}.{key}")
    return built


def _build_items(kind: Any, stored: Any, place: str) -> list[Any]:
    """Build the items of a list, set or tuple."""
    require(isinstance(stored, list | tuple | set | frozenset), f"{place} is not a list")
    item_kinds = get_args(kind)
    has_fixed_length = get_origin(kind) is tuple and Ellipsis not in item_kinds
    if not has_fixed_length:
        item_kinds = item_kinds[:1] * len(stored)
    require(len(stored) == len(item_kinds), f"{place} does not have {len(item_kinds)} items")
    return [
        _build(item_kind, item, f"an item of {place}")
        for item_kind, item in zip(item_kinds, stored, strict=True)
    ]


def _build_record(kind: Any, stored: Any, place: str) -> Any:
    """Build a dataclass or a TypedDict from a mapping of its fields."""
    require(isinstance(stored, dict), f"{place} is not a mapping")
    fields = {
        name: _build(field_kind, stored[name], f"{place}.{name}")
        for name, field_kind in get_type_hints(kind).items()
        if name in stored
    }
    if is_dataclass(kind):
        return cast("type", kind)(**fields)
    missing = kind.__required_keys__ - fields.keys()
    require(not missing, f"{place} lacks {', '.join(sorted(missing))}")
    return stored | fields  # a TypedDict keeps unknown keys, which may come from a later release
