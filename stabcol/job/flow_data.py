"""The file of `base_flow`: read once, put in the mesh's frame, and sampled at any mesh's nodes."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from stabcol.config.columns import read_samples
from stabcol.config.schema import Config
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.job.findings import listed
from stabcol.job.thin import MidPlane, as_drawn
from stabcol.mesh.build import placement
from stabcol.mesh.data import Mesh
from stabcol.mesh.formats.fields import read_fields, time_folder
from stabcol.mesh.listing import Options
from stabcol.mesh.sampling import MARGIN, Source, sample
from stabcol.mesh.survey import place

_FLAT = 1e-6  # of the extent
_VELOCITY = r"(mean|avg|average)?[-_ ]?(u|v|vel|velocity)[-_ ]?(mean|avg|average|bar)?"
_COMPONENTS = (("u", "v", "w"), ("ux", "uy", "uz"), ("u_x", "u_y", "u_z"), ("vx", "vy", "vz"))
_MESHES = 3  # whose samples are remembered


@dataclass(frozen=True)
class AtNodes:
    """Some fields at a mesh's nodes."""

    values: dict[str, Array]
    errors: dict[str, Array]  # the true values less these, from the data's resolution
    reach: Array  # each node's distance from the data, in the data's spacings


@dataclass(frozen=True)
class FlowData:
    """Lengths and directions are the mesh's, as its file draws it."""

    path: Path
    sources: list[Source]
    axes: list[int]  # the coordinates that it gives; it is uniform along the others
    notes: list[str]  # clauses about the file
    warnings: list[str]
    _sampled: dict[object, AtNodes] = field(default_factory=dict)

    @cached_property
    def fields(self) -> dict[str, Array]:
        """Where a name is on both points and cells, the points' counts."""
        return {name: a for one in self.sources[::-1] for name, a in one.fields.items()}

    @cached_property
    def digest(self) -> bytes:
        found = hashlib.sha256()
        for one in self.sources:
            for array in (one.points, *one.fields.values(), *(nodes for _, nodes in one.cells)):
                found.update(np.ascontiguousarray(array))
            found.update(repr(list(one.fields)).encode())
        return found.digest()

    @property
    def name(self) -> str:
        """For messages. A time folder has its case's with it."""
        return (
            "/".join(self.path.parts[-2:])
            if self.path.name[0].isdigit() and self.path.is_dir()
            else self.path.name
        )

    @property
    def listing(self) -> str:
        """A sentence for messages."""
        names = [f"'{name}'{' (a vector)' * (a.ndim == 2)}" for name, a in self.fields.items()]
        return f"{self.name} has {', '.join(names[:40]) or 'no fields'}."

    def plain_velocity(self) -> str:
        """The name of the one field that can be the velocity."""
        vectors = [name for name, array in self.fields.items() if array.ndim == 2]
        named = [name for name in vectors if re.fullmatch(_VELOCITY, name, re.IGNORECASE)]
        if len(named) != 1:
            raise InputError(
                f"base_flow.velocity: {'several fields' if named else 'no field'} by name could "
                f"be it. {self.listing} Name a vector, or list the components, as in [u, v]."
            )
        return named[0]

    def at_nodes(self, mesh: Mesh, names: frozenset[str]) -> AtNodes:
        """These fields. Nodes that the data does not reach get its nearest point's values."""
        if (key := (hashlib.sha256(mesh.points.tobytes()).digest(), names)) not in self._sampled:
            if len(self._sampled) >= _MESHES:
                del self._sampled[next(iter(self._sampled))]
            with _naming(self.path):
                self._sampled[key] = self._sample(mesh, names)
        return self._sampled[key]

    def _sample(self, mesh: Mesh, names: frozenset[str]) -> AtNodes:
        values, errors, reach = dict[str, Array](), dict[str, Array](), np.zeros(len(mesh.points))
        for source in self.sources:
            if not (own := {n: a for n, a in source.fields.items() if n in names - set(values)}):
                continue
            source, axes = self._flattened(replace(source, fields=own), mesh)
            columns = np.column_stack(list(source.fields.values()))
            targets = as_drawn(mesh, mesh.points)[:, axes]
            found = sample(source.points[:, axes], source.cells, columns, targets)
            reach, start = np.maximum(reach, found.reach), 0
            for name, array in own.items():
                where = slice(start, start + 3) if array.ndim == 2 else start
                values[name], errors[name] = found.values[:, where], found.errors[:, where]
                start += array[0].size
        return AtNodes(values, errors, reach)

    def _flattened(self, source: Source, mesh: Mesh) -> tuple[Source, list[int]]:
        """With the coordinates to interpolate in. Of data one cell thick, one face is taken."""
        across = (mesh.axis if isinstance(mesh, MidPlane) else 2) if mesh.dimension == 2 else None
        axes, sizes = [a for a in self.axes if a != across], np.ptp(source.points, axis=0)
        tolerance = _FLAT * sizes.max()
        if flat := [a for a in axes if sizes[a] <= tolerance] or [0] * (not axes):
            advice = (
                "Set base_flow.axes to the two that vary, such as [x, z]"
                if across is not None
                else "Give 3D data, or a 2D mesh"
            )
            raise InputError(
                f"its points do not vary in {'xyz'[flat[0]]}, as the mesh's do. {advice}; or, for "
                "a flow that is uniform that way, give a table without that column."
            )
        if across is None or sizes[across] <= tolerance:
            return source, axes
        heights = source.points[:, across] - source.points[:, across].min()
        if (np.minimum(heights, sizes[across] - heights) > tolerance).any():
            raise InputError(
                f"it is 3D, and the mesh 2D. Average or slice it along {'xyz'[across]} first."
            )
        rows = heights <= tolerance
        return Source(source.points[rows], {n: a[rows] for n, a in source.fields.items()}), axes

    def refuse_gaps(self, mesh: Mesh, reach: Array) -> None:
        """If nodes lie beyond the data and its margin."""
        if not (beyond := reach > MARGIN).any():
            return
        points = np.concatenate([one.points for one in self.sources])[:, self.axes]
        nodes = as_drawn(mesh, mesh.points)
        nodes = np.pad(nodes, ((0, 0), (0, 3 - nodes.shape[1])))[:, self.axes]
        is_used = np.ptp(nodes, axis=0) > 0
        theirs, ours = (
            f"{place(p.min(axis=0)[is_used])} to {place(p.max(axis=0)[is_used])}"
            for p in (points, nodes)
        )
        raise InputError(
            f"base_flow.file: {self.name} has no valid data at {beyond.sum():,} of the mesh's "
            f"{len(reach):,} nodes, such as {place(mesh.points[reach.argmax()])}: there it is "
            f"missing, masked or NaN. Its points span {theirs}, and the mesh {ours}. For other "
            "units or directions set base_flow.scale or base_flow.axes. Otherwise mesh only what "
            "the data covers, or set 'base_flow.outside: nearest' to take the nearest data."
        )


def flow_data(config: Config) -> FlowData | None:
    """A file that lies in the mesh's own file or folder takes the mesh's `scale` and `axes`."""
    settings, mesh = config.base_flow, config.mesh
    if not (settings and (path := settings.file)):
        return None
    is_shared = mesh.file and mesh.file.resolve() in (path.resolve(), path.resolve().parent)
    scale = settings.scale or (mesh.scale if is_shared else 1)
    axes = tuple(settings.axes or (mesh.axes if is_shared else None) or ())
    with _naming(path):
        is_case = path.is_dir() or path.suffix == ".foam"
        files = sorted(time_folder(path).iterdir()) if is_case else [path]
        stamp = tuple((one, one.stat().st_mtime_ns, one.stat().st_size) for one in files)
        is_named = len(settings.velocity or ()) > 1
        return _read(path, stamp, scale, axes, config.coordinates == "axisymmetric", is_named)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"base_flow.file: {path.name}: {error}") from None
    except OSError as error:
        raise InputError(f"base_flow.file: {path} cannot be read ({error.strerror}).") from None


@lru_cache(maxsize=1)
def _read(
    path: Path, _: object, scale: float, axes: tuple[str, ...], axisymmetric: bool, is_named: bool
) -> FlowData:
    given, warnings = [0, 1, 2], []
    if found := read_fields(path):
        sources, notes = found
    else:
        table = read_samples(
            path, [] if is_named else [0, 1], axisymmetric=axisymmetric, field=True
        )
        given, notes, warnings = table.axes, list(table.notes), list(table.warnings)
        points = np.zeros((len(table.points) + len(table.invalid), 3))
        points[:, given] = np.concatenate([table.points, table.invalid])
        columns = table.columns | ({} if is_named else {"velocity": table.velocities})
        masked = [(0, len(table.invalid)), (0, 0)]
        fields = {
            n: np.pad(a, masked[: a.ndim], constant_values=np.nan) for n, a in columns.items()
        }
        sources = [Source(points, fields)]
    turn = placement(Options(axes=axes), 3)
    placed = []
    for one in (one for one in sources if one.fields):
        if not np.isfinite(one.points).all():
            raise InputError("some of its coordinates are not finite. Remove those points.")
        fields = {n: a @ turn if a.ndim == 2 else a for n, a in _completed(one.fields).items()}
        placed.append(Source(scale * one.points @ turn, fields, one.cells))
    if axes:
        notes = [*notes, f"its {listed(list(axes))} are {listed(list('xyz'[: len(axes)]))} here"]
    if scale != 1:
        notes = [*notes, f"its lengths, and none of its fields, are multiplied by {scale:g}"]
    return FlowData(path, placed, np.flatnonzero(turn[given].any(axis=0)).tolist(), notes, warnings)


def _completed(fields: dict[str, Array]) -> dict[str, Array]:
    """With a vector `velocity` if there are only its components, and NaN where `valid` is 0."""
    scalars = {name.lower(): array for name, array in fields.items() if array.ndim == 1}
    sets = [names for names in _COMPONENTS if set(names[:2]) <= set(scalars)]
    if len(sets) == 1 and all(array.ndim == 1 for array in fields.values()):
        parts = [scalars.get(name, 0 * scalars[sets[0][0]]) for name in sets[0]]
        fields = fields | {"velocity": np.column_stack(parts)}
    if (valid := scalars.get("valid", scalars.get("isvalid"))) is None:
        return fields
    return {name: np.where(valid > 0, array.T, np.nan).T for name, array in fields.items()}
