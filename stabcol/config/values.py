"""The kinds of value that config keys take. Each accepts text, as typed, or a Python value."""

import re
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from stabcol.config.document import normal_key
from stabcol.core import limits
from stabcol.core.errors import suggestion
from stabcol.core.expressions import Expression, names_in, number


def _parameters(info: ValidationInfo) -> dict[str, float]:
    """`load_config` gives their values as the context."""
    return info.context or {}


def _number(value: Any, parameters: dict[str, float] | None = None) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
        raise ValueError("expected one number, such as 0.005, 5e-3 or 1/200.")
    return number(str(value), parameters)


def _plain(convert: Callable[[Any], Any]) -> BeforeValidator:
    def check(value: Any, info: ValidationInfo) -> Any:
        if names := isinstance(value, str) and sorted(names_in(value, _parameters(info))):
            raise ValueError(
                f"the parameter {names[0]} cannot be used here, only in the viscosity, in "
                "expressions and in mesh.parameters. Write a number."
            )
        return convert(value)

    return BeforeValidator(check)


def _whole(value: Any) -> int:
    if re.fullmatch(r"\d{1,30}", str(value)):
        return int(value)
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", str(value)):
        raise ValueError(f"'{value}' could be a decimal or a thousands mark. Leave the point out.")
    if not (result := _number(value)).is_integer():
        raise ValueError(f"expected a whole number, not {value}.")
    return int(result)


def _formula(value: Any, info: ValidationInfo) -> str:
    if isinstance(value, list | dict) or value is None:
        raise ValueError("expected an expression in x, y and z, such as 1 - y^2.")
    return Expression(str(value), _parameters(info)).text


def _scalar(value: Any, info: ValidationInfo) -> str:
    if isinstance(value, bool | list | dict):
        raise ValueError("expected one number, such as 4/3 or 2*Q.")
    number(str(value), info.context)
    return str(value)


def as_list(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def choice(*words: str) -> BeforeValidator:
    """One of these words, in any letter case, with or without hyphens."""

    def squeezed(word: str) -> str:
        return re.sub(r"[-_ /]", "", word.lower()).replace("é", "e")

    def check(value: Any) -> str:
        for word in words:
            if squeezed(str(value)) == squeezed(word):
                return word
        raise ValueError(f"'{value}' is not a choice here. {suggestion(str(value), words)}")

    return BeforeValidator(check)


def or_auto(convert: Callable[[Any], Any]) -> BeforeValidator:
    """The word auto stands for None."""
    return BeforeValidator(lambda v: None if v is None or str(v).lower() == "auto" else convert(v))


LIST = Field(min_length=1, max_length=limits.LIST_LENGTH)
POSITIVE = Field(gt=0, ge=limits.SMALLEST_NUMBER, le=limits.LARGEST_NUMBER)
Number = Annotated[float, _plain(_number)]
# A number that may be written in the parameters.
Tied = Annotated[float, BeforeValidator(lambda value, info: _number(value, _parameters(info)))]
Positive = Annotated[Number, POSITIVE]
Whole = Annotated[int, _plain(_whole)]
Count = Annotated[Whole, Field(ge=1)]
CountOrAuto = Annotated[Count | None, or_auto(_whole)]
# One number that may be written in the parameters. It stays text, to follow them.
Scalar = Annotated[str, BeforeValidator(_scalar)]
Formula = Annotated[str, BeforeValidator(_formula)]
Formulas = Annotated[list[Formula], BeforeValidator(as_list), Field(min_length=1, max_length=3)]
# None leaves a component free.
Components = Annotated[
    list[Formula | None], BeforeValidator(as_list), Field(min_length=1, max_length=3)
]
Positives = Annotated[list[Positive], BeforeValidator(as_list), LIST]


class Section(BaseModel):
    """A map of known keys. A key with no value counts as absent."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, cls):
            return data
        if not isinstance(data, dict):
            raise ValueError(f"expected a map with keys from: {', '.join(cls.model_fields)}.")
        values = {normal_key(str(key)): value for key, value in data.items()}
        if len(values) < len(data):
            raise ValueError("a key is given twice, in different spellings. Remove one.")
        for key in values:
            if key not in cls.model_fields:
                raise UnknownKeyError(key, list(cls.model_fields))
        return {key: value for key, value in values.items() if value is not None}

    def at_most_one_of(self, *keys: str) -> None:
        given = [k for k in keys if k in self.model_fields_set and getattr(self, k) is not None]
        if len(given) > 1:
            raise ValueError(f"give {' or '.join(given[:2])}, not both.")


class UnknownKeyError(ValueError):
    def __init__(self, key: str, known: list[str]) -> None:
        super().__init__(f"unknown key '{key}'.")
        self.key, self.known = key, known
