"""Dataclasses that are quick to define.

`dataclass(frozen=True)` compiles six methods for each class, which for a hundred classes is a
seventh of the time that a small transfer takes. Public classes pay that price, since programs may
rely on their being frozen. Internal classes that a transfer loads use `value`.
"""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def value(cls: type[T]) -> type[T]:
    """Make a dataclass of which only `__init__` is compiled. mypy alone holds it to be frozen."""
    cls.__doc__ = cls.__doc__ or cls.__name__  # or `dataclass` would work out a signature
    for name, method in ("__eq__", _equals), ("__hash__", _hash), ("__repr__", _show):
        if name not in vars(cls):
            setattr(cls, name, method)
    return dataclasses.dataclass(cls, repr=False, eq=False)


def _compared(self: Any) -> tuple[object, ...]:
    return tuple(getattr(self, field.name) for field in dataclasses.fields(self) if field.compare)


def _equals(self: object, other: object) -> bool:
    return type(other) is type(self) and _compared(other) == _compared(self)


def _hash(self: object) -> int:
    return hash(_compared(self))


def _show(self: Any) -> str:
    names = (field.name for field in dataclasses.fields(self) if field.repr)
    return f"{type(self).__name__}({', '.join(f'{it}={getattr(self, it)!r}' for it in names)})"
