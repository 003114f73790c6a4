"""The sections `spectrum` and `critical`. docs/config.md describes their keys."""

from dataclasses import dataclass
from math import inf
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    model_validator,
)

from stabcol.config.document import normal_key
from stabcol.config.values import (
    Count,
    Formulas,
    Number,
    Positive,
    Section,
    Whole,
    as_list,
)
from stabcol.core import limits

_POINTS = 12
_FORMS = "write all, a list such as [0, 1, 2], or a range such as {from: 0, to: 25}."


@dataclass(frozen=True)
class WavenumberRange:
    first: float
    last: float
    points: int = _POINTS  # of the first, coarse look


ALL = WavenumberRange(0.0, inf)  # The energy of each steady flow then sets the end.


def _read(value: Any) -> "list[float] | WavenumberRange":
    if isinstance(value, WavenumberRange):
        return value
    if isinstance(value, str) and value.strip().lower() == "all":
        return ALL
    if isinstance(value, str) and value.strip().isalpha() and value.strip() not in ("pi", "e"):
        raise ValueError(_FORMS)
    if not isinstance(value, dict):
        numbers = [_wavenumber(item) for item in as_list(value)]
        if not 1 <= len(numbers) <= limits.FAMILIES:
            raise ValueError(f"give from 1 to {limits.FAMILIES} wavenumbers.")
        if len(set(numbers)) < len(numbers):
            raise ValueError("a wavenumber is given twice. Remove one.")
        return sorted(numbers)
    given = {normal_key(str(key)): item for key, item in value.items()}
    if set(given) - {"points"} != {"from", "to"}:
        raise ValueError(_FORMS)
    first, last = _wavenumber(given["from"]), _wavenumber(given["to"])
    points = TypeAdapter[int](Whole).validate_python(given.get("points", _POINTS))
    if first >= last:
        raise ValueError(f"the range from {first:g} to {last:g} is empty. Raise 'to'.")
    if not 3 <= points <= limits.FAMILIES:
        raise ValueError(f"'points' must be from 3 to {limits.FAMILIES}.")
    return WavenumberRange(first, last, points)


def _wavenumber(value: Any) -> float:
    number = TypeAdapter[float](Number).validate_python(value)
    if number < 0:
        raise ValueError(
            f"the modes of {number:g} are the complex conjugates of those of {-number:g}, and grow "
            "as fast. Leave out the sign."
        )
    if number and not limits.SMALLEST_NUMBER <= number <= limits.LARGEST_NUMBER:
        raise ValueError(f"{number:g} is past the limits of a wavenumber. Rescale the mesh.")
    return number + 0.0


def _write(value: "list[float] | WavenumberRange") -> Any:
    if value == ALL:
        return "all"
    if isinstance(value, WavenumberRange):
        return {"from": value.first, "to": value.last, "points": value.points}
    return value


Wavenumbers = Annotated[
    list[float] | WavenumberRange, PlainValidator(_read), PlainSerializer(_write)
]


def azimuthal(wavenumbers: list[float] | WavenumberRange) -> list[float] | WavenumberRange:
    """Round an axis: the list of m that a range stands for. `ALL` stays as it is."""
    if wavenumbers == ALL:
        return ALL
    if isinstance(wavenumbers, WavenumberRange):
        azimuthal([wavenumbers.first, wavenumbers.last])
        first, last = int(wavenumbers.first), int(wavenumbers.last)
        if last - first >= limits.FAMILIES:
            raise ValueError(f"spectrum.wavenumbers: is limited to {limits.FAMILIES} values.")
        return [float(m) for m in range(first, last + 1)]
    if broken := [m for m in wavenumbers if not m.is_integer()]:
        raise ValueError(
            f"spectrum.wavenumbers: round an axis they are whole numbers, not {broken[0]:g}."
        )
    return wavenumbers


def _place(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("give the real and the imaginary part of λ, such as [0, 0.74]")
    return value


class SpectrumConfig(Section):
    count: Annotated[Count, Field(le=limits.EIGENVALUES)] = 10
    smallest: Annotated[Whole, Field(ge=0, le=limits.SMALLEST_EIGENVALUES)] = 0
    max_frequency: Positive | None = None
    near: Annotated[tuple[Number, Number], BeforeValidator(_place)] | None = None
    effort: Annotated[Whole, Field(ge=0, le=limits.SEARCH_STEPS)] | None = None
    adjoints: Annotated[Count, Field(le=limits.EIGENVALUES)] | None = None
    potential: Formulas | None = None
    wavenumbers: Wavenumbers = [0.0]

    @model_validator(mode="after")
    def _one_search(self) -> Self:
        self.at_most_one_of("near", "max_frequency")
        self.at_most_one_of("near", "effort")
        return self

    @property
    def has_waves(self) -> bool:
        return self.wavenumbers != [0]


class CriticalConfig(Section):
    parameter: str | None = None
    bracket: Annotated[list[Number], BeforeValidator(as_list)] | None = None

    @model_validator(mode="after")
    def _bracket_of_a_parameter(self) -> Self:
        if self.bracket is not None:
            if self.parameter is None:
                raise ValueError(
                    "a bracket needs a 'parameter'. To bracket the viscosity, give two values "
                    "under 'viscosity'."
                )
            if len(self.bracket) != 2 or self.bracket[0] == self.bracket[1]:
                raise ValueError("a bracket is two different values, such as [1, 2].")
        return self
