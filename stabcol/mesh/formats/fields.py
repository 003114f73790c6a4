"""The fields in a file of results: VTK's formats, XDMF, an OpenFOAM case, or arrays in HDF5.

Each reader gives sources and notes. Data on cells becomes a cloud at the cells' centres. Of a
series in time the last step is read. Errors and notes are clauses about the file, as "it has …".
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.core.isolation import isolated
from stabcol.mesh.formats import vtk
from stabcol.mesh.formats.xdmf_grids import Document, differ
from stabcol.mesh.listing import DIMENSIONS, refuse_unknown_points
from stabcol.mesh.sampling import Cells, Source

type Read = tuple[list[Source], list[str]]

_XML = (".vtu", ".pvtu", ".vtp", ".vts", ".vtr", ".vti", ".vtm")
_SECONDS = 1800
_MOST_ARRAYS = 1000


def read_fields(path: Path) -> Read | None:
    """None if the name's ending is none of these formats'."""
    ending = path.suffix.lower()
    if path.is_dir() or ending in (".foam", ".vtk", *_XML):
        is_case = path.is_dir() or ending == ".foam"
        if found := isolated(_openfoam if is_case else _vtk, path, timeout=_SECONDS):
            return found
        raise InputError("VTK's reader failed on it. Copy or export it again.")
    if ending == ".pvd":
        raise InputError("it is a series. Name one step's own .vtu or .pvtu file.")
    if ending in (".xdmf", ".xmf"):
        return _xdmf(path)
    return _hdf5(path) if ending in (".h5", ".hdf5", ".hdf", ".mat") else None


def refuse_too_many_points(count: int) -> None:
    if count > limits.FLOW_POINTS:
        raise InputError(
            f"it has {count:,} points, and the limit is {limits.FLOW_POINTS:,}. Thin it out, or "
            "cut out the part that the mesh covers."
        )


def _shaped(arrays: dict[str, Array]) -> dict[str, Array]:
    """Scalars as (point,) and vectors as (point, 3). Tensors are left out."""
    columns = {name: np.asarray(a, float).reshape(len(a), -1) for name, a in arrays.items()}
    return {
        name: a[:, 0] if a.shape[1] == 1 else np.pad(a, ((0, 0), (0, 3 - a.shape[1])))
        for name, a in columns.items()
        if a.shape[1] <= 3
    }


def _vtk(path: Path) -> Read:
    if path.suffix.lower() == ".vtk":
        reader = vtk.legacy_reader(path)
        reader.ReadAllVectorsOn()
    else:
        reader = vtk.xml_reader(path)
    return _sources(vtk.output_of(reader, path)), []


def time_folder(path: Path) -> Path:
    """An OpenFOAM time folder itself, or the latest of a case."""
    case = path if path.is_dir() else path.parent

    def is_time(folder: Path) -> bool:
        return folder.is_dir() and bool(re.fullmatch(r"\d+\.?\d*(e[-+]?\d+)?", folder.name))

    if is_time(case) and not (case / "constant").is_dir():
        return case
    times = [one for one in case.iterdir() if is_time(one)]
    if any(case.glob("processor0/*")) and all(float(one.name) == 0 for one in times):
        raise InputError("its results are in processor folders. Run reconstructPar first.")
    if not times:
        raise InputError("it is a folder, but no OpenFOAM case with a time folder. Name a file.")
    return max(times, key=lambda one: float(one.name))


def _openfoam(path: Path) -> Read:
    from vtkmodules.vtkIOGeometry import vtkOpenFOAMReader

    folder, reader = time_folder(path), vtkOpenFOAMReader()
    if not (folder.parent / "constant" / "polyMesh").is_dir():
        raise InputError("its case has no constant/polyMesh. Copy that folder too.")
    handle = folder.parent / "case.foam"  # It need not exist.
    with vtk.logged():
        reader.SetFileName(str(handle))
        reader.SetCreateCellToPoint(False)
        reader.SetSkipZeroTime(False)
        reader.UpdateInformation()
        reader.SetPatchArrayStatus("group/wall", 1)
        reader.UpdateTimeStep(float(folder.name))
    notes = [f"the time folder {folder.name} is read"]
    if float(folder.name) == 0:
        notes.append("that is the case's initial condition")
    # The cells' values, and those on the walls' faces. Other patches may only repeat the cells'.
    parts = [_sources(one)[-1] for _, one in vtk.data_sets(reader.GetOutputDataObject(0))]
    if not parts:
        raise InputError("VTK finds no mesh in its case. Copy the whole case again.")
    fields = {
        name: np.concatenate([one.fields[name] for one in parts])
        for name in parts[0].fields
        if all(name in one.fields for one in parts)
    }
    return [Source(np.concatenate([one.points for one in parts]), fields)], notes


def _sources(data: Any) -> list[Source]:
    """Of the data sets of the highest dimension, joined."""
    from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkCellCenters

    leaves = [leaf for _, leaf in vtk.data_sets(data)] or [data] * data.IsA("vtkDataSet")
    refuse_too_many_points(sum(leaf.GetNumberOfPoints() for leaf in leaves))
    top = max((leaf.GetMaxSpatialDimension() for leaf in leaves), default=0)
    append = vtkAppendFilter()
    append.SetOutputPointsPrecision(append.DOUBLE_PRECISION)
    for leaf in leaves:
        if leaf.GetMaxSpatialDimension() == top:
            append.AddInputData(leaf)
    if not any(leaf.GetNumberOfPoints() for leaf in leaves):
        raise InputError("it has no points. Export it again.")
    append.Update()
    grid, centres = append.GetOutput(), vtkCellCenters()
    points = vtk.as_array(grid.GetPoints().GetData()).astype(float)
    found = [Source(points, _arrays(grid.GetPointData(), slice(None)))]
    if not grid.GetNumberOfCells():
        return found
    types, offsets, numbers = vtk.topology_of(grid, len(points))
    kinds = types.astype(np.int64) + 256 * np.diff(offsets)
    cells: Cells = []
    is_top, is_plain = np.zeros(len(types), dtype=bool), True
    for code, first in zip(*np.unique(kinds, return_index=True), strict=True):
        (size, kind), rows = divmod(int(code), 256), np.flatnonzero(kinds == code)
        if grid.GetCell(int(first)).GetCellDimension() == top:
            is_top[rows], is_plain = True, is_plain and kind in vtk.SHAPES
            cells.append((kind, numbers[offsets[rows, None] + np.arange(size)]))
    if is_plain and top > 1:
        found = [Source(points, found[0].fields, cells)]
    centres.SetInputData(grid)
    centres.Update()
    places = vtk.as_array(centres.GetOutput().GetPoints().GetData()).astype(float)
    return [*found, Source(places[is_top], _arrays(grid.GetCellData(), is_top))]


def _arrays(data: Any, rows: Array | slice) -> dict[str, Array]:
    """With NaN where ParaView's probe found no fluid."""
    arrays = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    found = _shaped({one.GetName() or "": vtk.as_array(one)[rows] for one in arrays})
    if (valid := found.get("vtkValidPointMask")) is not None:
        found = {name: np.where(valid > 0, one.T, np.nan).T for name, one in found.items()}
    return {name: one for name, one in found.items() if not name.startswith("vtk")}


def _xdmf(path: Path) -> Read:
    document, notes = Document(path), []

    def last_steps(parent: Element, depth: int) -> Iterator[Element]:
        for grid in document.children(parent, "Grid", depth):
            if grid.get("CollectionType", "").lower() == "temporal":
                steps = list(last_steps(grid, depth + 1))
                notes.extend([f"the last of its {len(steps):,} steps is read"] * (len(steps) > 1))
                yield from steps[-1:]
            elif grid.get("GridType", "").lower() in ("collection", "tree"):
                yield from last_steps(grid, depth + 1)
            else:
                yield grid

    sources: list[Source] = []
    domains = [d for root in document.root for d in document.children(root, "Domain")]
    for grid in (grid for domain in domains for grid in last_steps(domain, 0)):
        attributes, points = document.children(grid, "Attribute"), document.points(grid)
        if not attributes or points is None or not (found := document.children(grid, "Topology")):
            continue
        refuse_too_many_points(len(points))
        parts = document.topology(found[0])
        centres = np.zeros((sum(len(rows) for _, rows in parts), 3))
        for each, rows in parts:
            refuse_unknown_points(each.nodes, len(points), "cell")
            centres[rows] = points[each.nodes].mean(axis=1)
        top = max((DIMENSIONS[each.shape] for each, _ in parts), default=0)
        types = {own: kind for kind, own in vtk.SHAPES.items() if kind not in (8, 11)}
        cells = [
            (types.get((each.shape, each.nodes.shape[1]), 0), each.nodes)
            for each, _ in parts
            if DIMENSIONS[each.shape] == top
        ]
        cells = cells if top > 1 and all(kind for kind, _ in cells) else []
        for centre, places, own in (("node", points, cells), ("cell", centres, [])):
            arrays = {}
            for one in (a for a in attributes if a.get("Center", "node").lower() == centre):
                name, values = one.get("Name", ""), document.values(one, float)[0]
                if not len(places) or values.size % len(places):
                    raise InputError(f"its field '{name}' does not fit its mesh. Export it again.")
                if any(name in s.fields and differ(s.points, places) for s in sources):
                    raise InputError(f"its field '{name}' is in several pieces. Join them first.")
                arrays[name] = values.reshape(len(places), -1)
            sources.append(Source(places, _shaped(arrays), own))
    return sources, list(dict.fromkeys(notes))


def _hdf5(path: Path) -> Read:
    """Arrays x, y (and z), of one shape with the fields or as a grid's ticks; or `points`."""
    import h5py

    found: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "fiub" and (item.size or 0) > 1:
            found[name] = item

    try:
        with h5py.File(path, "r") as file:
            file.visititems(visit)
            if (
                len(found) > _MOST_ARRAYS
                or sum(8 * a.size for a in found.values()) > limits.MESH_BYTES
            ):
                raise InputError("it holds too much. Save the mean and its points alone.")
            short = [name.rpartition("/")[2] for name in found]
            arrays = {
                own if short.count(own) == 1 else name: np.squeeze(item[()])
                for own, (name, item) in zip(short, found.items(), strict=True)
            }
    except OSError as error:
        raise InputError(
            f"it is no sound HDF5 file ({error}). In MATLAB, save with -v7.3."
        ) from None
    lower = {name.lower(): name for name in arrays}
    axes = [axis for axis in "xyz" if axis in lower]
    if table := next((lower[n] for n in ("points", "coordinates") if n in lower), None):
        places = arrays.pop(table)
        places = places.T if len(places) <= 3 else places
        columns = dict(zip("xyz", places.reshape(len(places), -1).T, strict=False))
    elif len(axes) > 1:
        columns = _meshed({axis: arrays.pop(lower[axis]) for axis in axes}, arrays)
    else:
        raise InputError(f"it has no arrays x and y, or points. It has: {', '.join(arrays)}.")
    shape = next(iter(columns.values())).shape
    refuse_too_many_points(count := int(np.prod(shape)))
    fields = {
        n: a.reshape(count, -1) for n, a in arrays.items() if shape in (a.shape, a.shape[:-1])
    }
    fields |= {
        name: a.reshape(-1, count).T
        for name, a in arrays.items()
        if a.shape[1:] == shape and name not in fields
    }
    points = np.column_stack([np.ravel(columns.get(axis, np.zeros(count))) for axis in "xyz"])
    return [Source(points.astype(float), _shaped(fields))], []


def _meshed(columns: dict[str, Array], fields: dict[str, Array]) -> dict[str, Array]:
    """The coordinates in the shape of the fields."""
    shapes = [one.shape for one in columns.values()]
    sizes = tuple(one.size for one in columns.values())
    known = {s for one in fields.values() for s in (one.shape, one.shape[:-1], one.shape[1:])}
    if len(set(shapes)) == 1 and (len(shapes[0]) > 1 or sizes not in known):
        return columns
    orders = {sizes: 1, sizes[::-1]: -1}
    if len(orders) == 1 or len(known & set(orders)) != 1 or max(map(len, shapes)) > 1:
        raise InputError(
            "its arrays' shapes do not tell which index belongs to which coordinate. Save each "
            "coordinate in the fields' own shape, as meshgrid gives it."
        )
    step = orders[(known & set(orders)).pop()]
    meshed = np.meshgrid(*list(columns.values())[::step], indexing="ij")[::step]
    return dict(zip(columns, meshed, strict=True))
