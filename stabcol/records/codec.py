"""The one way from records to JSON and back.

A field is a key, and a complex number is [real, imag]. A field whose default is None is left out
while it is None. A key that a file lacks takes the field's default, which is how older formats
open. The properties that a record names in DERIVED are written too, and never read.

Pydantic, which checks configs, does not serve here. It has no inline records, and writes complex
numbers as text and infinity as null, so each rule above would still need its hook. Importing it
and building a summary's schema would also add a quarter to the time that opening a result takes.
"""

from collections.abc import Mapping
from dataclasses import MISSING, Field, field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np


def inline(*, optional: bool = False) -> Any:
    """A field that holds a record whose keys stand beside its owner's."""
    return field(default=None if optional else MISSING, metadata={"inline": True})


def nullable() -> Any:
    """A field that is None by default, and is then written as null."""
    return field(default=None, metadata={"nullable": True})


def encode(value: Any) -> Any:
    if is_dataclass(value):
        content = {name: encode(getattr(value, name)) for name in getattr(value, "DERIVED", ())}
        for one in fields(value):
            own = getattr(value, one.name)
            if own is None and one.default is None and not one.metadata.get("nullable"):
                continue
            content |= encode(own) if one.metadata.get("inline") else {one.name: encode(own)}
        return content
    if isinstance(value, np.ndarray | np.generic):
        return encode(value.tolist())
    if isinstance(value, Mapping):
        return {key: encode(own) for key, own in value.items()}
    if isinstance(value, tuple | list):
        return [encode(own) for own in value]
    return [value.real, value.imag] if isinstance(value, complex) else value


def decode[T](kind: type[T], content: Any) -> T:
    """Raises TypeError or ValueError if the content is not of that kind."""
    return _decode(kind, content)


def _decode(kind: Any, content: Any) -> Any:
    if isinstance(kind, UnionType):
        return None if content is None else _decode(_without_none(kind), content)
    if is_dataclass(kind):
        return _record(kind, content)
    if get_origin(kind) is tuple:
        return tuple(_decode(get_args(kind)[0], own) for own in content)
    if get_origin(kind) is dict:
        return {key: _decode(get_args(kind)[1], own) for key, own in content.items()}
    if kind is complex:
        return complex(*content) if isinstance(content, list) else complex(content)
    return content


def _record(kind: Any, content: Mapping[str, Any]) -> Any:
    hints, values = _hints(kind), {}
    for one in fields(kind):
        if not one.metadata.get("inline"):
            if one.name in content:
                values[one.name] = _decode(hints[one.name], content[one.name])
        elif _is_required(one) or _is_present(_without_none(hints[one.name]), content):
            values[one.name] = _record(_without_none(hints[one.name]), content)
    return kind(**values)


def _is_required(one: Field[Any]) -> bool:
    return one.default is MISSING and one.default_factory is MISSING


def _is_present(kind: Any, content: Mapping[str, Any]) -> bool:
    own = [one for one in fields(kind) if _is_required(one) and not one.metadata.get("inline")]
    return all(one.name in content for one in own)


def _without_none(kind: Any) -> Any:
    if isinstance(kind, UnionType):
        return next(one for one in get_args(kind) if one is not NoneType)
    return kind


@cache
def _hints(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)
