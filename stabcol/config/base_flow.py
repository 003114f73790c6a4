"""The keys under `base_flow`. docs/given-flows.md describes them."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stabcol.config.mesh import MeshConfig
from stabcol.config.values import Positive, Section, as_list, choice

_NO_FILE = "'scale', 'axes' and 'outside' are for a file. Remove them, or give 'file'."


def _text(value: Any) -> str:
    """It may name fields, so it can be checked only once the file is read."""
    if isinstance(value, bool | list | dict) or value is None:
        raise ValueError("expected a field's name, or an expression such as 1 - y^2.")
    return str(value).strip()


Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[list[Text], BeforeValidator(as_list), Field(min_length=1, max_length=3)]


class BaseFlowConfig(Section):
    file: Path | None = None
    velocity: Texts | None = None  # one vector field, or one expression for each direction
    temperature: Text | None = None
    eddy_viscosity: Text | None = None
    solve: bool = False
    scale: Positive | None = None
    axes: Annotated[list[str] | None, *MeshConfig.model_fields["axes"].metadata] = None
    outside: Annotated[Literal["refuse", "nearest"], choice("refuse", "nearest")] = "refuse"

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if not self.file and (self.scale or self.axes or self.outside != "refuse"):
            raise ValueError(_NO_FILE)
        if not self.has_velocity and (self.temperature or not self.eddy_viscosity):
            raise ValueError("give a file, or a velocity such as [tanh(y), 0].")
        return self

    @property
    def has_velocity(self) -> bool:
        """If not, it only adds an eddy viscosity to a flow that is solved for."""
        return bool(self.file or self.velocity)

    @property
    def is_given(self) -> bool:
        return self.has_velocity and not self.solve

    @property
    def formulas(self) -> list[str]:
        """All its expressions and names."""
        texts = [*(self.velocity or []), self.temperature, self.eddy_viscosity]
        return [text for text in texts if text]
