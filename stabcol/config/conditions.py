"""One boundary's entry under `boundaries`. docs/your-own-flow.md describes the conditions."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BeforeValidator,
    PlainSerializer,
    SerializationInfo,
    model_validator,
)

from stabcol.config.document import normal_key
from stabcol.config.values import Components, Formula, Scalar, Section, choice

# The last is init's mark on what it cannot tell, and never runs.
Kind = Literal[
    "no-slip", "slip", "symmetry", "outflow", "mirror", "axis", "empty", "interior", "choose"
]
CHOICES = (
    "no-slip, slip, outflow, mirror, {velocity: [...]}, {flow_rate: ...}, {pressure: ...} or "
    "{periodic: ...}"
)


def _table_name(table: Path, info: SerializationInfo) -> str:
    """A checkpoint's identity leaves out defaults, and knows a table by its content."""
    return "a table" if info.exclude_defaults else str(table)


class BoundaryConfig(Section):
    """Written as one word, or as a map with a velocity, a flow rate, a pressure or a partner."""

    kind: Annotated[Kind | None, choice(*get_args(Kind))] = None
    velocity: Components | None = None
    table: Annotated[Path, PlainSerializer(_table_name)] | None = None  # velocity: profile.csv
    flow_rate: Scalar | None = None  # into the fluid
    pressure: Formula | None = None
    periodic: Annotated[str | None, BeforeValidator(str)] = None  # the group at the other end

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        given = {key for key, value in self if value is not None}
        if given == {"velocity", "pressure"}:
            if None not in (self.velocity or []):
                raise ValueError(
                    "a pressure acts only on free components. Give a velocity or a pressure, or "
                    "leave the normal component free: {velocity: [null, 0], pressure: 1}."
                )
        elif len(given) != 1 and given != {"periodic", "flow_rate"}:
            raise ValueError(f"write {CHOICES}.")
        return self

    @property
    def formulas(self) -> list[str]:
        """All its expressions."""
        return [text for text in (*(self.velocity or []), self.pressure, self.flow_rate) if text]

    def __str__(self) -> str:
        """For messages."""
        words: list[str] = [self.kind] if self.kind else []
        if self.velocity:
            words.append(f"velocity [{', '.join(text or 'null' for text in self.velocity)}]")
        if self.table:
            words.append(f"velocity from {self.table.name}")
        if self.pressure:
            words.append(f"pressure {self.pressure}")
        if self.periodic:
            words.append(f"periodic with {self.periodic}")
        if self.flow_rate:
            words.append(f"flow rate {self.flow_rate}")
        return " and ".join(words)


def as_condition(value: Any) -> Any:
    """From what users write to the fields above."""
    if isinstance(value, list):
        raise ValueError("write a velocity as {velocity: [...]}.")
    if isinstance(value, str) and value.lower() in ("periodic", "cyclic"):
        raise ValueError("name the group at the other end, as in {periodic: right}.")
    if _is_file(value):
        raise ValueError(f"write a table as {{velocity: {value}}}.")
    if isinstance(value, dict):
        return {
            "table" if normal_key(str(key)) == "velocity" and _is_file(item) else key: item
            for key, item in value.items()
        }
    return {"kind": value} if isinstance(value, str) or value is None else value


def _is_file(value: Any) -> bool:
    is_name = isinstance(value, str) and re.search(r"\.[A-Za-z]{2,4}$", value)
    return bool(is_name) or isinstance(value, os.PathLike)
