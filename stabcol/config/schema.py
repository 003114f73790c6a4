"""A whole config. docs/config.md describes its keys, with their defaults and limits."""

from collections.abc import Mapping
from dataclasses import astuple
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from stabcol.config.base_flow import BaseFlowConfig
from stabcol.config.collocation import CollocationConfig, PerturbationConfig
from stabcol.config.conditions import BoundaryConfig, as_condition
from stabcol.config.heat import HeatConfig
from stabcol.config.mesh import MeshConfig
from stabcol.config.nonmodal import NonmodalConfig
from stabcol.config.parameters import (
    Parameter,
    Reach,
    Uncertain,
    WithParameters,
    Written,
    behind,
    resolve,
)
from stabcol.config.spectrum import (
    CriticalConfig,
    SpectrumConfig,
    WavenumberRange,
    azimuthal,
)
from stabcol.config.transient import TransientConfig
from stabcol.config.values import (
    LIST,
    POSITIVE,
    CountOrAuto,
    Formula,
    Formulas,
    Scalar,
    Tied,
    as_list,
    choice,
    or_auto,
)
from stabcol.core import limits
from stabcol.core.errors import InputError, suggestion
from stabcol.core.expressions import known_as, number
from stabcol.physics.statement import added_parameters


def _three(value: Any) -> Any:
    if len(as_list(value)) != 3:
        raise ValueError("give its three components, such as [0, 0, Omega] for a turn about z.")
    return value


Names = Annotated[list[Annotated[str, BeforeValidator(str)]], BeforeValidator(as_list)]


class Config(WithParameters):
    """A checked config. Make one with `load_config`.

    It stands at its parameters' central values: `viscosity` and `mesh.parameters` hold numbers,
    and expressions are to be evaluated with `values`. `at` moves it to other values, `uncertain`
    gives the distributions, and `reach` tells what must then be built anew.
    """

    mesh: MeshConfig
    coordinates: Annotated[str, choice("cartesian", "axisymmetric")] = "cartesian"
    viscosity: Annotated[list[Annotated[Tied, POSITIVE]], BeforeValidator(as_list), LIST]
    boundaries: dict[str, Annotated[BoundaryConfig, BeforeValidator(as_condition)]] = {}
    far: Names | None = None  # None: the boundaries with `outflow`
    body_force: Formulas | None = None
    heat: HeatConfig | None = None
    rotation: Annotated[list[Scalar], BeforeValidator(_three)] | None = None
    base_flow: BaseFlowConfig | None = None
    sponge: Formula | None = None
    spectrum: SpectrumConfig = SpectrumConfig()
    perturbation: PerturbationConfig = PerturbationConfig()
    collocation: CollocationConfig = CollocationConfig()
    transient: TransientConfig = TransientConfig()
    nonmodal: NonmodalConfig = NonmodalConfig()
    critical: CriticalConfig = CriticalConfig()
    mesh_error: Annotated[bool | None, or_auto(lambda value: value)] = None  # None is auto
    ranks_per_solve: CountOrAuto = None
    petsc: dict[str, str | None] = {}
    report: bool = True
    output: Path = Path("results")
    _written: Written = PrivateAttr(Written())

    @property
    def wavenumbers(self) -> list[float] | WavenumberRange:
        """Round an axis, a range is the list of its whole numbers."""
        given = self.spectrum.wavenumbers
        return azimuthal(given) if self.coordinates == "axisymmetric" else given

    @model_validator(mode="after")
    def _fits_the_coordinates(self) -> Self:
        if self.coordinates == "axisymmetric":
            azimuthal(self.spectrum.wavenumbers)
            if self.mesh.geometry:
                raise ValueError(
                    "coordinates: the step and the obstacle are plane flows. Remove the key."
                )
        return self

    @field_validator("boundaries", "petsc", mode="before")
    @classmethod
    def _as_text(cls, data: Any) -> Any:
        """Python callers may give numbers where a file has only text."""
        if not isinstance(data, dict):
            raise ValueError("expected a map of 'name: value' lines.")
        return {str(k): str(v) if isinstance(v, int | float) else v for k, v in data.items()}

    @property
    def values(self) -> dict[str, float]:
        """The central value of every parameter, derived ones too."""
        return resolve(self.parameters)[0]

    @property
    def uncertain(self) -> dict[str, Uncertain]:
        """The independent random parameters, in the config's order."""
        return resolve(self.parameters)[1]

    @property
    def written(self) -> Written:
        """The expressions behind its numbers, less those that a `model_copy` has since replaced."""
        values, (texts, mesh) = self.values, astuple(self._written)
        current = [number(text, values) for text in texts] == self.viscosity
        mesh = {k: v for k, v in mesh.items() if number(v, values) == self.mesh.parameters.get(k)}
        return Written(texts if current else (), mesh)

    @property
    def reach(self) -> Reach:
        """Which parameters the viscosity, the conditions, the mesh and the potentials depend on."""
        conditions = [to.formulas for to in self.boundaries.values()]
        conditions += [self.heat.formulas if self.heat else [], self.rotation or []]
        conditions += [self.base_flow.formulas if self.base_flow else [], [self.sponge or ""]]
        potentials = [run.potential or [] for run in self.transient.runs or []]
        potentials.append(list(self.nonmodal.regions.values()))
        return Reach(
            behind(self.parameters, self.written.viscosity),
            behind(self.parameters, chain(*conditions, self.body_force or [], added_parameters())),
            behind(self.parameters, self.written.mesh.values()),
            behind(self.parameters, chain(*potentials, self.spectrum.potential or [])),
        )

    def at(self, values: Mapping[str, float]) -> Self:
        """The same config with these parameters fixed at these values. No file is read.

        Parameters derived from them follow, and the others stay as they are. A value may lie
        outside its range, but InputError is raised where the viscosity would not be above 0.
        """
        parameters, written = dict(self.parameters), self.written
        for word, value in values.items():
            if not (name := known_as(word, parameters)):
                hint = suggestion(word, parameters) if parameters else "The config has none."
                raise InputError(f"there is no parameter '{word}'. {hint}")
            parameters[name] = Parameter(value=repr(float(value)))
        found = resolve(parameters)[0]
        viscosity = [number(text, found) for text in written.viscosity] or self.viscosity
        if (least := min(viscosity)) < limits.SMALLEST_NUMBER:
            place = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            raise InputError(f"viscosity: is {least:g} at {place}, but must be above 0.")
        numbers = {key: number(text, found) for key, text in written.mesh.items()}
        mesh = self.mesh.model_copy(update={"parameters": self.mesh.parameters | numbers})
        update = {"parameters": parameters, "viscosity": viscosity}
        return self.model_copy(update=update | ({"mesh": mesh} if numbers else {}))

    @model_serializer(mode="wrap")
    def _as_written(self, dump: SerializerFunctionWrapHandler) -> Any:
        """So that a dump loads as the same config."""
        document, written = dump(self), self.written
        if written.viscosity and "viscosity" in document:
            document["viscosity"] = list(written.viscosity)
        document.get("mesh", {}).get("parameters", {}).update(written.mesh)
        return document
