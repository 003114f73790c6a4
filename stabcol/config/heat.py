"""The keys under `heat`. docs/heat.md describes them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from stabcol.config.values import Formula, Formulas, Positive, Scalar, Section, choice

_CHOICES = "insulated, {temperature: ...}, {flux: ...} or {transfer: ..., ambient: ...}"


class ThermalCondition(Section):
    """One entry under `heat.boundaries`. A flux is κ ∂T/∂n, so a positive one heats the fluid."""

    kind: Annotated[Literal["insulated"] | None, choice("insulated")] = None
    temperature: Formula | None = None
    flux: Formula | None = None
    transfer: Formula | None = None  # h, in the flux h (ambient − T)
    ambient: Formula | None = None

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        given = {key for key, value in self if value is not None}
        if given not in ({"kind"}, {"temperature"}, {"flux"}, {"transfer", "ambient"}):
            raise ValueError(f"write {_CHOICES}.")
        return self

    def __str__(self) -> str:
        """For messages."""
        return self.kind or " and ".join(f"{key} {text}" for key, text in self if text)


def _as_condition(value: Any) -> Any:
    if isinstance(value, dict | ThermalCondition):
        return value
    if not str(value).isalpha():
        raise ValueError(f"write {_CHOICES}.")
    return {"kind": value}


class HeatConfig(Section):
    diffusivity: Scalar
    buoyancy: Formulas | None = None  # the force on fluid of unit temperature
    source: Formula | None = None
    boundaries: dict[
        Annotated[str, BeforeValidator(str)],
        Annotated[ThermalCondition, BeforeValidator(_as_condition)],
    ] = {}
    weight: Positive | None = None  # of T² beside |u|² in a disturbance's energy

    @property
    def formulas(self) -> list[str]:
        """All its expressions."""
        walls = [text for one in self.boundaries.values() for key, text in one if key != "kind"]
        texts = [self.diffusivity, *(self.buoyancy or []), self.source, *walls]
        return [text for text in texts if text]
