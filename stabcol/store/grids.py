"""Stored fields as PyVista grids, read through the .xdmf files that `xdmf.py` writes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, parse

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.store.files import open_hdf5

# VTK's number for each cell, by its number of nodes.
VTK_TYPES = {6: 22, 9: 28, 10: 24, 8: 12, 27: 29}


def grid(points: Array, cells: Array, fields: Mapping[str, Array]) -> Any:
    """An UnstructuredGrid with these fields at its points. The cells are in VTK's order."""
    import pyvista  # It is slow to import.

    made = pyvista.UnstructuredGrid({VTK_TYPES[cells.shape[1]]: cells}, points)
    made.point_data.update(dict(fields))
    return made


def read_grid(path: Path, index: int) -> Any:
    """One step of this .xdmf file. Its `field_data["time"]` is what ParaView shows as the time."""
    try:
        steps = parse(path).findall("Domain/Grid/Grid")
    except ParseError as error:
        raise InputError(f"{path} is damaged ({error}). Run the study again.") from None
    if not -len(steps) <= index < len(steps):
        raise InputError(
            f"'{path.stem}' has {len(steps)} step(s), counted from 0, so there is no index {index}."
        )

    def data(element: Element) -> Array:
        name, _, place = element.findtext("DataItem", "").rpartition(":")
        with open_hdf5(path.parent / name) as file:
            return file[place][()]

    step = steps[index]
    (points,), (cells,) = (map(data, step.findall(tag)) for tag in ("Geometry", "Topology"))
    made = grid(points, cells, {one.attrib["Name"]: data(one) for one in step.findall("Attribute")})
    made.field_data["time"] = [float(one.attrib["Value"]) for one in step.findall("Time")]
    return made
