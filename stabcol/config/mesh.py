"""The `mesh` section. docs/config.md describes the keys."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stabcol.config.adapt import AdaptConfig
from stabcol.config.values import LIST, Positive, Section, Tied, Whole, as_list, choice
from stabcol.core import limits


def _words(value: Any) -> list[str]:
    words = as_list(value)
    if not all(isinstance(word, str | int) for word in words):
        raise ValueError("expected the names or numbers of groups of cells, such as [water].")
    return [str(word).strip() for word in words]


def _axes(value: Any) -> list[str]:
    text = "".join(map(str, as_list(value))).lower().replace("−", "-")
    axes = re.findall("-?[xyz]", text)
    distinct = {axis[-1] for axis in axes}
    if "".join(axes) != re.sub(r"[\s,+]", "", text) or not 2 <= len(distinct) == len(axes):
        raise ValueError(
            "name the file's coordinates that become x and y (and z), each once, such as [x, z] "
            "or [y, -x]."
        )
    return axes


class MeshConfig(Section):
    geometry: Annotated[Literal["step", "obstacle"] | None, choice("step", "obstacle")] = None
    level: Annotated[Whole, Field(ge=4, le=limits.MESH_LEVEL)] = 6
    grid: Annotated[Literal["stretched", "uniform"] | None, choice("stretched", "uniform")] = None
    file: Path | None = None
    parameters: dict[str, Tied] = {}
    facets: Path | None = None
    labels: str | None = None
    scale: Positive = 1.0
    axes: Annotated[list[str] | None, BeforeValidator(_axes)] = None
    fluid: Annotated[list[str], BeforeValidator(_words), LIST] | None = None
    groups: dict[str, str] = {}
    refine: Annotated[Whole, Field(ge=0, le=limits.MESH_REFINEMENTS)] = 0
    adapt: AdaptConfig | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.geometry is None and self.file is None:
            raise ValueError("give a geometry (step or obstacle) or a file (such as .msh or .geo).")
        for key in ("geometry", "level", "grid"):
            self.at_most_one_of("file", key)
        if self.geometry == "step" and self.grid == "stretched":
            raise ValueError("only the obstacle has a stretched grid. Remove 'grid'.")
        if self.file is None and (self.scale != 1 or self.axes or self.fluid or self.labels):
            raise ValueError("'scale', 'axes', 'fluid' and 'labels' are for a file. Remove them.")
        name = str(self.file).lower()
        if self.facets and not re.search(r"\.(xdmf|xmf|xml)(\.gz|\.xz)?$", name):
            raise ValueError(
                "'facets' names the labels' file for an XDMF mesh or DOLFIN's XML, and there is "
                "none."
            )
        if self.labels and not re.search(r"\.(xdmf|xmf|xml|p?vt\w)(\.gz|\.xz)?$", name):
            raise ValueError("'labels' chooses among the arrays of an XDMF, XML or VTK file.")
        if self.parameters and (self.file is None or self.file.suffix.lower() != ".geo"):
            raise ValueError("'parameters' sets numbers in a .geo file, and there is none.")
        return self
