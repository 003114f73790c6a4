"""The entries under `parameters`, and their values. docs/config.md describes them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_serializer, model_validator

from stabcol.config.values import Section, as_list
from stabcol.core import limits
from stabcol.core.errors import InputError
from stabcol.core.expressions import names_in, number, refuse_as_name, value_of

CUT = 3.0  # standard deviations, as for the random field's ξ
_FORMS = "a number, {normal: [mean, deviation]} or {uniform: [low, high]}"


def _text(value: Any) -> str:
    """It is read once all the names are known."""
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
        raise ValueError(f"write {_FORMS}.")
    return str(value)


Text = Annotated[str, BeforeValidator(_text)]
Pair = Annotated[list[Text], BeforeValidator(as_list)]


class Parameter(Section):
    """As it was written. Each text is an expression in the other parameters."""

    value: Text | None = None
    normal: Pair | None = None
    uniform: Pair | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = [form for _, form in self if form is not None]
        if len(forms) != 1 or (self.value is None and len(forms[0]) != 2):
            raise ValueError(f"write {_FORMS}.")
        return self

    @model_serializer
    def _as_written(self) -> Any:
        return self.value or {"normal" if self.normal else "uniform": self.texts}

    @property
    def texts(self) -> list[str]:
        return self.normal or self.uniform or [self.value or ""]


class WithParameters(Section):
    """The part of a config that is read first, since the rest uses its names."""

    parameters: Annotated[dict[str, Parameter], Field(max_length=limits.PARAMETERS)] = {}

    @field_validator("parameters", mode="before")
    @classmethod
    def _as_entries(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            raise ValueError("expected a map of 'name: value' lines.")
        entries = {str(name): entry for name, entry in data.items() if entry is not None}
        for name, entry in entries.items():
            refuse_as_name(name)
            if isinstance(entry, list | tuple):
                raise ValueError(f"{name} is a list. Write {_FORMS}; only viscosity takes a list.")
        return {
            k: v if isinstance(v, dict | Parameter) else {"value": v} for k, v in entries.items()
        }


@dataclass(frozen=True)
class Uncertain:
    """One independent random variable: normal and cut at three deviations, or else uniform.

    It is centre + half_width t with t in [−1, 1]. For a normal one, 3 t is distributed like ξ.
    """

    is_normal: bool
    centre: float
    half_width: float

    @property
    def low(self) -> float:
        return self.centre - self.half_width

    @property
    def high(self) -> float:
        return self.centre + self.half_width

    def __str__(self) -> str:
        span = f"from {self.low:g} to {self.high:g}"
        normal = f"normal, {self.centre:g} ± {self.half_width / CUT:g}, {span}"
        return normal if self.is_normal else f"uniform {span}"


@dataclass(frozen=True)
class Reach:
    """The parameters that each part of a config depends on, directly or through others."""

    viscosity: frozenset[str]
    conditions: frozenset[str]  # the boundaries' data, the forces and the terms' coefficients
    mesh: frozenset[str]
    potentials: frozenset[str]  # of disturbances; the steady flow does not depend on them


@dataclass(frozen=True)
class Written:
    """The expressions in parameters for which a config holds numbers."""

    viscosity: tuple[str, ...] = ()  # all of them, or none if none has a parameter
    mesh: dict[str, str] = field(default_factory=dict)


def behind(parameters: Mapping[str, Parameter], texts: Iterable[str | None]) -> frozenset[str]:
    """The parameters that these expressions use, directly or through other parameters."""
    found: set[str] = set()
    waiting = list(filter(None, texts))
    while waiting:
        for name in names_in(waiting.pop(), parameters) - found:
            found.add(name)
            waiting += parameters[name].texts
    return frozenset(found)


def resolve(
    parameters: Mapping[str, Parameter], given: Mapping[str, Any] | None = None
) -> tuple[dict[str, Any], dict[str, Uncertain]]:
    """Every parameter's value, and the uncertain ones' distributions, both in the config's order.

    An uncertain one stands at its centre, unless it is `given`: as a number, or as an array.
    """
    needs = {
        name: {other for text in entry.texts for other in names_in(text, parameters)}
        for name, entry in parameters.items()
    }
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " needs ".join(reversed(error.args[1]))
        raise InputError(f"parameters: circular, as {circle}. Give one a number.") from None
    values: dict[str, Any] = dict.fromkeys(parameters, np.nan)
    uncertain: dict[str, Uncertain] = {}
    for name in order:
        entry = parameters[name]
        try:
            if entry.value is not None:
                values[name] = (value_of if given else number)(entry.value, values)
                continue
            if others := sorted(behind(parameters, entry.texts) & set(uncertain)):
                raise InputError(
                    f"its range depends on {others[0]}, which is uncertain too. Write it as an "
                    f"expression in {others[0]} and a new uncertain parameter."
                )
            uncertain[name] = _distribution(entry, *(number(text, values) for text in entry.texts))
            values[name] = (given or {}).get(name, uncertain[name].centre)
        except InputError as error:
            raise InputError(f"parameters.{name}: {error}") from None
    return values, {name: uncertain[name] for name in parameters if name in uncertain}


def _distribution(entry: Parameter, first: float, second: float) -> Uncertain:
    if entry.normal:
        found = Uncertain(is_normal=True, centre=first, half_width=CUT * second)
        advice = f"its standard deviation, {second:g}, must be above 0"
    else:
        found = Uncertain(
            is_normal=False, centre=(first + second) / 2, half_width=(second - first) / 2
        )
        advice = f"{first:g} must be below {second:g}"
    if not found.low < found.centre < found.high:
        raise InputError(f"the range is empty: {advice}. For a fixed value, write one number.")
    if max(-found.low, found.high) > limits.LARGEST_NUMBER:
        raise InputError(f"the range is limited to ±{limits.LARGEST_NUMBER:g}. Narrow it.")
    return found
