"""OpenFOAM's polyMesh: text or binary, packed or not, with its patches, zones and regions.

VTK's reader rounds the points to single precision and drops the patches' types, so the files are
read here. `points` lists coordinates and `faces` their vertices; `owner` and `neighbour` give the
cells beside each face, inner faces first; `boundary` gives each patch a range of the rest.
"""

import gzip
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.data import PatchType
from stabcol.mesh.formats.faces import by_size, cells_from_faces, padded, unusable
from stabcol.mesh.listing import (
    FOLDER,
    Block,
    Format,
    Group,
    Listing,
    Options,
    Region,
    concatenated,
    refuse_too_many,
    refuse_unknown_points,
)
from stabcol.mesh.reference import VERTEX_ORDER
from stabcol.mesh.survey import place

_PATCHES: dict[str, PatchType] = {
    **dict.fromkeys(("wall", "mappedWall"), "wall"),
    **dict.fromkeys(("symmetry", "symmetryPlane"), "symmetry"),
    **dict.fromkeys(("cyclic", "cyclicAMI"), "periodic"),
    "empty": "empty",
}
_BLANK = re.compile(rb"(?:\s+|//[^\n]*|/\*.*?\*/)*+", re.DOTALL)
_COMMENT = re.compile(rb"/(?:/[^\n]*|\*.*?\*/)", re.DOTALL)
_WORD = re.compile(rb'"[^"]*"|[(){};]|[^\s(){};"]+')
_NO_BRACKETS = bytes.maketrans(b"()", b"  ")
_ON_AXIS = 1e-5  # of the largest radius; files often keep only six digits

type Entries = dict[str, list[str] | Array]


class _File:
    """One file of a polyMesh, read from left to right."""

    def __init__(self, folder: Path, name: str) -> None:
        self.name, self.at, self.binary = name, 0, False
        if not (path := _found(folder, name)):
            raise InputError(f"{folder} has no file '{name}'. Copy the whole polyMesh.")
        try:
            with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
                chunks = []
                while chunk := file.read(1 << 26):
                    chunks.append(chunk)
                    if len(chunks) << 26 > limits.MESH_BYTES:
                        raise InputError(
                            f"{name} is over {limits.MESH_BYTES >> 30} GiB, the limit."
                        )
        except (EOFError, gzip.BadGzipFile):
            raise InputError(f"{path.name} is no whole .gz file. Copy it again.") from None
        self.content = b"".join(chunks).removeprefix(b"\xef\xbb\xbf")
        if self.content.startswith(b"version https://git-lfs"):
            raise InputError(f"{name} is a Git LFS pointer, not the mesh. Run: git lfs pull")
        self.expect("FoamFile")
        header = {key: " ".join(words) for key, words in self.entries().items()}
        self.binary, self.kind = header.get("format") == "binary", header.get("class", "")
        if not self.binary:  # Comments go, and their line ends stay.
            rest = _COMMENT.sub(lambda c: b" " + b"\n" * c[0].count(b"\n"), self.content[self.at :])
            self.content = self.content[: self.at] + rest
        arch = header.get("arch", "")
        order = ">" if "MSB" in arch else "<"
        self.label = np.dtype(f"{order}i{8 if 'label=64' in arch else 4}")
        self.scalar = np.dtype(f"{order}f{4 if 'scalar=32' in arch else 8}")

    def fault(self, text: str) -> InputError:
        line = self.content.count(b"\n", 0, self.at) + 1
        where = f"byte {self.at:,}" if self.binary else f"line {line:,}"
        return InputError(f"{self.name}, {where}: {text}. Copy or export it again.")

    def word(self) -> str:
        self.at = _BLANK.match(self.content, self.at).end()  # type: ignore[union-attr]
        if not (found := _WORD.match(self.content, self.at)):
            raise self.fault("the file is cut short")
        self.at = found.end()
        return found[0].decode(errors="replace").strip('"')

    def peek(self) -> str:
        at, word = self.at, self.word()
        self.at = at
        return word

    def expect(self, wanted: str) -> None:
        if (word := self.word()) != wanted:
            raise self.fault(f"'{wanted}' was expected, not {word[:20]!r}")

    def count(self) -> int | None:
        """The length of the list that follows, which a text file may leave out."""
        if self.peek() == "(":
            return None
        if not (word := self.word()).isdecimal():
            raise self.fault(f"a list's length was expected, not {word[:20]!r}")
        return int(word)

    def entries(self) -> Entries:
        """A dictionary in braces. Those within it are passed over."""
        self.expect("{")
        found: Entries = {}
        while (key := self.word()) != "}":
            if key == ";":
                continue
            if self.peek() == "{":
                self.entries()
            elif key.endswith("Labels") or key == "flipMap":
                if self.peek().startswith("List<"):
                    self.word()
                found[key] = self.numbers(np.dtype("u1") if key == "flipMap" else self.label)
            else:
                found[key] = list(iter(self.word, ";"))
        return found

    def dictionaries(self) -> dict[str, Entries]:
        if not (count := self.count()) and count is not None:
            return {}
        self.expect("(")
        found = {}
        while (name := self.word()) != ")":
            if name in found:
                raise self.fault(f"'{name}' is listed twice")
            found[name] = self.entries()
        if count not in (None, len(found)):
            raise self.fault(f"it declares {count:,} entries, and holds {len(found):,}")
        return found

    def numbers(self, dtype: np.dtype, width: int = 1) -> Array:
        """A list of labels, or of vectors with `width` components, flat."""
        count, wide = self.count(), float if dtype.kind == "f" else np.int64
        if count == 0 and (self.binary or self.peek() != "("):
            if self.content[self.at : self.at + 20].lstrip().startswith(b"("):
                self.word(), self.word()
            return np.empty(0, dtype=wide)
        if count and self.peek() == "{":  # All are the same.
            refuse_too_many(count // 6)
            _, value = self.word(), self.word()
            self.expect("}")
            return np.full(count, wide(value))
        self.expect("(")
        if self.binary and count is not None:
            start, end = self.at, self.at + count * width * dtype.itemsize
            if self.content[end : end + 1] != b")":
                raise self.fault(f"the list is cut short, or does not have {count:,} entries")
            self.at = end + 1
            return np.frombuffer(self.content, dtype, count * width, start).astype(wide)
        start, text = self.at, self.text(nested=width > 1)
        numbers = self.parsed(text.translate(_NO_BRACKETS), wide, start)
        if len(numbers) != width * (len(numbers) // width if count is None else count):
            raise self.fault(
                f"the list holds {len(numbers) / width:,.0f} entries, not {count or 0:,}"
            )
        return numbers

    def text(self, *, nested: bool) -> bytes:
        """Up to the bracket that ends the list. A list of lists is the last thing in its file."""
        start, content = self.at, self.content
        end = content.rfind(b")", start) if nested else content.find(b")", start)
        text = content[start : max(start, end)]
        if end < 0 or text.count(b"(") != text.count(b")"):
            self.at = len(content)
            raise self.fault("the file is cut short")
        self.at = end + 1
        return text

    def parsed(self, text: bytes, dtype: type, start: int) -> Array:
        if not text or text.isspace():
            return np.empty(0, dtype=dtype)
        try:
            return np.fromstring(text, dtype=dtype, sep=" ")
        except ValueError:
            stray = re.compile(rb"[^\s\d()+eE.-]" if dtype is float else rb"[^\s\d()-]")
            self.at = found.start() if (found := stray.search(self.content, start)) else start
            raise self.fault("the list holds something that is no number") from None

    def faces(self) -> tuple[Array, Array]:
        """Padded, and their sizes."""
        if self.kind == "faceCompactList":
            ends, numbers = self.numbers(self.label), self.numbers(self.label)
            if not len(ends) or ends[0] or ends[-1] != len(numbers) or np.diff(ends).min() < 0:
                raise self.fault("the faces' offsets do not fit their vertices")
            return padded(numbers, ends[:-1], np.diff(ends)), np.diff(ends)
        count = self.count()
        self.expect("(")
        if self.binary:  # as OpenFOAM 1 and foam-extend write it
            rows = [np.r_[len(row := self.numbers(self.label)), row, -1] for _ in range(count or 0)]
            numbers = np.concatenate(rows)
        else:
            start, text = self.at, self.text(nested=True)
            numbers = self.parsed(
                text.replace(b")", b" -1").translate(_NO_BRACKETS), np.int64, start
            )
        ends = np.flatnonzero(numbers < 0)
        starts = np.r_[0, ends[:-1] + 1] + 1
        if (wrong := numbers[starts - 1] != ends - starts).any():
            raise self.fault(f"face {wrong.argmax():,} has not as many vertices as it declares")
        if count not in (None, len(ends)):
            raise self.fault(f"the list holds {len(ends):,} faces, not {count:,}")
        return padded(numbers, starts, ends - starts), ends - starts


@dataclass(frozen=True)
class _Patch:
    name: str
    kind: str
    partner: str | None
    faces: slice

    def group(self, facets: list[Array]) -> Group:
        return Group(self.name, None, facets, patch=_PATCHES.get(self.kind), partner=self.partner)


def read_openfoam(path: Path, options: Options) -> Listing:
    """From a case, its .foam file, a polyMesh folder or a file in that."""
    path = options.source or path
    case = path if path.is_dir() else path.parent
    for folder in (case, case / "polyMesh"):
        if _found(folder, "points"):
            return _read(folder)
    if not path.is_dir() and path.suffix.lower() not in (".foam", ".openfoam"):
        raise InputError(
            "it is an OpenFOAM dictionary, not a mesh. Make the mesh, as with blockMesh, and give "
            "the case's folder."
        )
    constant = case / "constant" if (case / "constant").is_dir() else case
    regions = [p for p in sorted(constant.glob("*/polyMesh")) if _found(p, "points")]
    if _found(constant / "polyMesh", "points"):
        listing = _read(constant / "polyMesh")
    elif regions and constant.name == "constant":
        return _of_regions(regions, constant, options)
    elif (case / "processor0").is_dir():
        raise InputError("the case is decomposed, and has no whole mesh in constant/polyMesh.")
    elif (case / "system").is_dir() or constant.name == "constant":
        raise InputError(
            "the case has no constant/polyMesh/points. Make the mesh, as with blockMesh."
        )
    else:
        raise InputError("it is a folder, but no OpenFOAM case or polyMesh. Give a mesh file.")
    later = [p for p in sorted(case.glob("[0-9]*/polyMesh")) if _found(p, "points")]
    if others := [str(folder.relative_to(case)) for folder in later[-3:] + regions]:
        warning = (
            f"constant/polyMesh was read, but the case also has {', '.join(others)}. For one of "
            "those, give its folder as mesh.file."
        )
        return replace(listing, warnings=(*listing.warnings, warning))
    return listing


def _found(folder: Path, name: str) -> Path | None:
    return next((p for p in (folder / name, folder / f"{name}.gz") if p.is_file()), None)


def _of_regions(folders: list[Path], constant: Path, options: Options) -> Listing:
    """A case of several regions. Those that `mesh.fluid` leaves out are not even read."""
    file = constant / "regionProperties"
    found = re.search(r"\bsolid\s*\(([^)]*)\)", file.read_text() if file.is_file() else "")
    solids, parts = found[1].split() if found else [], []
    for folder in [f for f in folders if f.parent.name in options.fluid] or folders:
        part, name = _read(folder), folder.parent.name
        cells = np.arange(sum(len(block.corners) for block in part.blocks))
        parts.append(replace(part, regions=[Region(name, None, cells, name in solids)]))
    return concatenated(parts)


def _read(folder: Path) -> Listing:
    points = (file := _File(folder, "points")).numbers(file.scalar, 3).reshape(-1, 3)
    faces, sizes = _File(folder, "faces").faces()
    owner = (file := _File(folder, "owner")).numbers(file.label)
    neighbour = (file := _File(folder, "neighbour")).numbers(file.label)
    neighbour = neighbour[: len(neighbour) - (neighbour < 0).sum()]  # Old files pad it with −1.
    if len(owner) != len(faces) or len(neighbour) > len(faces) or not len(faces):
        raise InputError(
            f"it has {len(faces):,} faces, {len(owner):,} owners and {len(neighbour):,} "
            "neighbours, which do not fit. Copy the whole polyMesh again."
        )
    sides = np.column_stack([owner, np.r_[neighbour, np.full(len(owner) - len(neighbour), -1)]])
    if (count := int(sides.max()) + 1) > len(faces):
        raise InputError(
            f"its owner or neighbour names cell {count - 1:,}, of {len(faces):,} faces."
        )
    refuse_too_many(count)
    patches = _patches(folder, len(neighbour), len(faces))
    inner = {
        name: own
        for name, rows in _zones(folder, "face", len(faces)).items()
        if len(own := rows[rows < len(neighbour)])
    }
    named = [(patch, patch.faces) for patch in patches if patch.kind != "wedge"]
    groups = [patch.group(by_size(faces[rows], sizes[rows])) for patch, rows in named]
    groups += [
        Group(name, None, by_size(faces[rows], sizes[rows]), patch="interior")
        for name, rows in inner.items()
    ]
    if wedges := [patch for patch in patches if patch.kind == "wedge"]:
        listing, order = _meridian(points, faces, sizes, owner, wedges, groups)
    else:
        blocks, order = cells_from_faces(points, faces, sizes, sides, count)
        listing = Listing(points, blocks, groups)
    zones = _zones(folder, "cell", count)
    return replace(listing, regions=[Region(name, None, order[zones[name]]) for name in zones])


def _patches(folder: Path, start: int, end: int) -> list[_Patch]:
    """Those that have faces. Together they must hold each face that has no neighbour."""
    patches = []
    for name, entries in _File(folder, "boundary").dictionaries().items():
        words = {key: str(value[0]) for key, value in entries.items() if len(value)}
        kind, first, size = (words.get(key, "") for key in ("type", "startFace", "nFaces"))
        if first != str(start) or not size.isdecimal():
            raise InputError(
                f"boundary: the patch '{name}' should have nFaces, and start at face {start}. The "
                "file may belong to another mesh: make the mesh again."
            )
        if int(size) and kind.startswith("processor"):
            raise InputError(f"'{name}' shows it to be one processor's part. Give the whole case.")
        if int(size):
            partner = words.get("neighbourPatch") if _PATCHES.get(kind) == "periodic" else None
            patches.append(_Patch(name, kind, partner, slice(start, start + int(size))))
        start += int(size)
    if start != end:
        raise InputError(
            f"boundary: its patches end at face {start:,}, of {end:,}. The file may belong to "
            "another mesh: make the mesh again."
        )
    return patches


def _zones(folder: Path, kind: str, count: int) -> dict[str, Array]:
    if not _found(folder, f"{kind}Zones"):
        return {}
    zones = {}
    for name, entries in _File(folder, f"{kind}Zones").dictionaries().items():
        zones[name] = rows = np.asarray(entries.get(f"{kind}Labels", []), dtype=np.int64)
        if ((rows < 0) | (rows >= count)).any():
            raise InputError(
                f"{kind}Zones: '{name}' names {kind}s that the mesh does not have. The file may "
                "belong to another mesh: remove it, or make it again."
            )
    return zones


def _meridian(
    points: Array,
    faces: Array,
    sizes: Array,
    owner: Array,
    wedges: list[_Patch],
    groups: list[Group],
) -> tuple[Listing, Array]:
    """A wedge as the 2D mesh of one of its two planes, and each cell's place in that.

    x runs along the line where the planes meet, and y is the distance from it.
    """
    refuse_unknown_points(np.where(np.arange(4) < sizes[:, None], faces, 0), len(points), "face")
    rows = np.concatenate([np.arange(patch.faces.start, patch.faces.stop) for patch in wedges])
    corners = points[np.where(faces[rows] < 0, faces[rows, :1], faces[rows])]
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    front = normals @ normals[np.linalg.norm(normals, axis=1).argmax()] > 0
    count = owner.max() + 1
    if not all(np.array_equal(np.sort(owner[rows[s]]), np.arange(count)) for s in (front, ~front)):
        raise InputError("its wedge patches do not hold the two sides of a mesh one cell thick.")
    planes = np.array([normals[side].sum(axis=0) for side in (front, ~front)])
    planes /= np.linalg.norm(planes, axis=1, keepdims=True)
    axis = np.cross(*planes)
    if np.linalg.norm(axis) < 1e-4:
        raise InputError("its wedge patches are parallel, so it has no axis. Make them 'empty'.")
    axis /= np.linalg.norm(axis) * np.sign(axis[along := np.abs(axis).argmax()])
    levels = [(corners[side] @ n).mean() for side, n in zip((front, ~front), planes, strict=True)]
    origin = np.linalg.solve([*planes, axis], [*levels, 0])
    # Six digits fix the axis only roughly, so one that is nearly a coordinate axis is that axis.
    is_straight = np.abs(axis - np.eye(3)[along]).max() < 1e-3
    axis = np.eye(3)[along] if is_straight else axis
    radii = np.linalg.norm(np.cross(points - origin, axis), axis=1)
    origin = np.where(np.abs(origin) < 1e-3 * np.ptp(radii), 0, origin)
    origin = points[radii.argmin()] if radii.min() < 10 * _ON_AXIS * radii.max() else origin
    radii = np.linalg.norm(np.cross(points - origin, axis), axis=1)
    radii[radii < _ON_AXIS * radii.max()] = 0
    rows = rows[front]
    if (odd := sizes[rows] > 4).any():
        raise InputError(unusable(odd.sum(), count, place(points[faces[rows[odd][0], 0]])))
    shapes = {"triangle": rows[sizes[rows] == 3], "quadrilateral": rows[sizes[rows] == 4]}
    blocks = [Block(s, faces[own][:, VERTEX_ORDER[s]]) for s, own in shapes.items() if len(own)]
    in_plane = np.zeros(len(points), dtype=bool)
    for block in blocks:
        in_plane[block.corners] = True

    def edges(facets: Array) -> Array:
        facets = facets[in_plane[facets].sum(axis=1) == 2]
        return facets[in_plane[facets]].reshape(-1, 2)

    ring = [
        faces[own][:, [n, (n + 1) % s]]
        for s, own in enumerate(shapes.values(), 3)
        for n in range(s)
    ]
    on_axis = np.concatenate([own[(radii[own] == 0).all(axis=1)] for own in ring])
    groups = [replace(group, facets=[edges(own) for own in group.facets]) for group in groups]
    # Faces with no area may have been left on the axis.
    groups = [g for g in groups if any(radii[own].any() for own in g.facets)]
    groups += [Group("axis", None, [on_axis], patch="axis")] if len(on_axis) else []
    direction = f"the file's {'xyz'[along]}" if is_straight else f"the direction {place(axis)}"
    note = (
        f"The wedge is taken as the meridian plane of an axisymmetric flow: x is {direction}, and "
        "y the distance from the axis."
    )
    order = np.argsort(owner[np.concatenate(list(shapes.values()))])
    flat = np.column_stack([points @ axis, radii])
    return Listing(flat, blocks, groups, notes=(note,), revolved=True), order


FORMATS = [
    Format("OpenFOAM", (FOLDER, ".foam", ".openfoam"), read_openfoam),
    Format("OpenFOAM", (), read_openfoam, start=r"(/\*[\s\S]*?\*/\s*|//.*\s*){0,30}FoamFile\b"),
]
