"""Fields on the quadratic nodes, as XDMF that ParaView and PyVista open.

DOLFINx's writer uses XInclude, which VTK's readers do not survive. Here every step of the temporal
collection names its own topology, geometry and attributes.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from stabcol.core.arrays import Array
from stabcol.store.files import FORMAT, create_hdf5, open_hdf5, write_text

if TYPE_CHECKING:  # A report is drawn without Basix.
    from stabcol.mesh.data import Mesh
    from stabcol.mesh.whole import Whole

# XDMF's name for each cell, and where each of VTK's nodes stands in Basix's order.
CELLS = {
    "triangle": ("Triangle_6", [0, 1, 2, 5, 3, 4]),
    "quadrilateral": ("Quadrilateral_9", [0, 1, 3, 2, 4, 6, 7, 5, 8]),
    "tetrahedron": ("Tetrahedron_10", [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]),
    "linear hexahedron": ("Hexahedron", [*range(8)]),
    "hexahedron": (
        "Hexahedron_27",
        [0, 1, 3, 2, 4, 5, 7, 6, 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 15, 14,
         22, 23, 21, 24, 20, 25, 26],
    ),
}  # fmt: skip

type Fields = Mapping[str, Array]
type Step = tuple[float, Mapping[str, tuple[str, int]]]  # time; each field's place and components


@dataclass(frozen=True)
class _Grid:
    """Where a step's points and cells are stored, and their sizes."""

    place: str
    cell_type: str
    nodes: int
    cells: tuple[int, ...]


def write_fields(path: Path, mesh: Mesh, steps: Iterable[tuple[float, Fields]]) -> None:
    """Write path.xdmf and path.h5. Each step is a time, and fields at the mesh's nodes."""
    data = path.with_name(f"{path.name}.h5")
    index = []
    with create_hdf5(data) as file:
        file.update(mesh_arrays(mesh))
        for number, (time, fields) in enumerate(steps):
            arrays = field_arrays(fields)
            file.create_group(str(number)).update(arrays)
            index.append((time, places(f"{data.name}:/{number}", arrays)))
    write_index(data.with_suffix(".xdmf"), mesh, data.name, index)


def write_wholes(path: Path, wholes: Iterable[Whole]) -> None:
    """Like `write_fields`, with steps 1, 2, … that each have a mesh of their own."""
    data, index = path.with_name(f"{path.name}.h5"), []
    with create_hdf5(data) as file:
        for number, whole in enumerate(wholes):
            arrays, place = field_arrays({**whole.mode, **whole.steady}), f"{data.name}:/{number}"
            # Single precision is enough for a picture, and these are large.
            small = {name: array.astype("f4") for name, array in arrays.items()}
            file.create_group(str(number)).update(small | mesh_arrays(whole))
            index.append((_grid(place, whole), (number + 1.0, places(place, arrays))))
    _write_index(data.with_suffix(".xdmf"), index)


def read_fields(path: Path, step: int = 0) -> dict[str, Array]:
    """One step of what `write_fields` stored, with the mesh's points and cells."""
    with open_hdf5(path.with_name(f"{path.name}.h5")) as file:
        datasets = {"points": file["points"], "cells": file["cells"], **file[str(step)]}
        return {name: dataset[()] for name, dataset in datasets.items()}


def mesh_arrays(mesh: Mesh | Whole) -> dict[str, Array]:
    return {"points": _in_space(mesh.points), "cells": mesh.cells[:, CELLS[mesh.cell_type][1]]}


def field_arrays(fields: Fields) -> dict[str, Array]:
    """Real scalars and three-component vectors; a complex field becomes name_real and name_imag."""
    arrays = {}
    for name, field in fields.items():
        shaped = field.ravel() if field.size == len(field) else _in_space(field)
        if np.iscomplexobj(shaped):
            arrays.update({f"{name}_real": shaped.real, f"{name}_imag": shaped.imag})
        else:
            arrays[name] = shaped
    return arrays


def places(group: str, arrays: Fields) -> dict[str, tuple[str, int]]:
    return {name: (f"{group}/{name}", array.size // len(array)) for name, array in arrays.items()}


def _in_space(vectors: Array) -> Array:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def write_index(path: Path, mesh: Mesh, mesh_file: str, steps: Sequence[Step]) -> None:
    """The .xdmf file alone, for data that is already stored."""
    _write_index(path, [(_grid(f"{mesh_file}:", mesh), step) for step in steps])


def _grid(place: str, mesh: Mesh | Whole) -> _Grid:
    return _Grid(place, mesh.cell_type, len(mesh.points), mesh.cells.shape)


def _write_index(path: Path, steps: Sequence[tuple[_Grid, Step]]) -> None:
    def data(parent: Element, place: str, shape: Sequence[int], kind: str = "Float") -> None:
        size = " ".join(map(str, shape))
        attributes = {"Dimensions": size, "NumberType": kind, "Precision": "8", "Format": "HDF"}
        SubElement(parent, "DataItem", attributes).text = place

    root = Element("Xdmf", Version="3.0")
    domain = SubElement(root, "Domain")
    SubElement(domain, "Information", Name="stabcol_format", Value=str(FORMAT))
    series = SubElement(
        domain, "Grid", Name=path.stem, GridType="Collection", CollectionType="Temporal"
    )
    for mesh, (time, fields) in steps:
        nodes, (cell_name, _) = mesh.nodes, CELLS[mesh.cell_type]
        grid = SubElement(series, "Grid", Name=path.stem, GridType="Uniform")
        SubElement(grid, "Time", Value=repr(float(time)))
        topology = SubElement(
            grid, "Topology", TopologyType=cell_name, NumberOfElements=str(mesh.cells[0])
        )
        data(topology, f"{mesh.place}/cells", mesh.cells, "Int")
        data(SubElement(grid, "Geometry", GeometryType="XYZ"), f"{mesh.place}/points", (nodes, 3))
        for name, (place, components) in fields.items():
            kind, shape = ("Scalar", (nodes,)) if components == 1 else ("Vector", (nodes, 3))
            data(
                SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center="Node"),
                place,
                shape,
            )
    indent(root)
    write_text(path, '<?xml version="1.0"?>\n' + tostring(root, "unicode") + "\n")
