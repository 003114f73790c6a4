"""The section `nonmodal`. docs/nonmodal.md describes its keys."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, field_validator

from stabcol.config.document import normal_key
from stabcol.config.spectrum import ALL, WavenumberRange, Wavenumbers
from stabcol.config.values import LIST, Count, Formula, Number, Positives, Section, Whole, as_list
from stabcol.core import limits

POINTS = 16  # of a range of frequencies


def _frequencies(value: Any) -> Any:
    """A range becomes the list of its evenly spaced points."""
    if not isinstance(value, dict):
        return as_list(value)
    given = {normal_key(str(key)): item for key, item in value.items()}
    if set(given) - {"points"} != {"from", "to"}:
        raise ValueError("write a list such as [0.5, 1], or {from: 0, to: 2, points: 21}.")
    first, last = (TypeAdapter[float](Number).validate_python(given[k]) for k in ("from", "to"))
    points = TypeAdapter[int](Whole).validate_python(given.get("points", POINTS))
    if first >= last:
        raise ValueError(f"the range from {first:g} to {last:g} is empty. Raise 'to'.")
    if not 2 <= points <= limits.LIST_LENGTH:
        raise ValueError(f"'points' must be from 2 to {limits.LIST_LENGTH}.")
    return evenly(first, last, points)


def evenly(first: float, last: float, points: int) -> list[float]:
    """Rounded, so that 0.3 and 0 are just that."""
    size = max(abs(first), abs(last))
    numbers = np.linspace(first, last, points)
    return [float(f"{x:.14g}") if abs(x) > 1e-14 * size else 0.0 for x in numbers]


Frequency = Annotated[Number, Field(ge=-limits.LARGEST_NUMBER, le=limits.LARGEST_NUMBER)]


class NonmodalConfig(Section):
    eigenvalues: Annotated[Whole, Field(ge=2, le=limits.EIGENVALUES)] = 30
    times: Positives | None = None
    frequencies: Annotated[list[Frequency], BeforeValidator(_frequencies), LIST] | None = None
    wavenumbers: Wavenumbers | None = None  # None is the rightmost eigenvalue's family alone
    gains: Annotated[Count, Field(le=limits.GAINS)] = 1
    forcing: Formula | None = None
    response: Formula | None = None
    cloud: bool = True
    growth: bool = True
    pseudospectra: bool = True

    @field_validator("wavenumbers")
    @classmethod
    def _bounded(cls, value: list[float] | WavenumberRange | None) -> Any:
        if value == ALL:
            raise ValueError("'all' has no end for gains. Write a list, or {from: 0, to: 10}.")
        return value

    @property
    def regions(self) -> dict[str, str]:
        """The expressions of `forcing` and `response`, where they are given."""
        return {key: text for key in ("forcing", "response") if (text := getattr(self, key))}
