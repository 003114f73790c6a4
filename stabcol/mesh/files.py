"""Users' mesh files, told apart by name and content.

Gmsh reads its own in a process of its own, since a damaged file can crash it.
"""

import gzip
import lzma
import re
import tempfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

from stabcol.core import limits
from stabcol.core.errors import InputError
from stabcol.core.isolation import isolated
from stabcol.mesh import formats
from stabcol.mesh.build import built
from stabcol.mesh.data import UNNAMED, Mesh
from stabcol.mesh.formats.library import READERS, read_with_meshio
from stabcol.mesh.formats.listing import Listing as Elementwise
from stabcol.mesh.formats.listing import listed_mesh
from stabcol.mesh.gmsh_model import extract_mesh, generate_mesh, gmsh_session
from stabcol.mesh.listing import Format, Listing, Options
from stabcol.mesh.running import run_script
from stabcol.mesh.script import decoded, read_script
from stabcol.mesh.watch import Report

SUFFIXES = (".msh", ".geo", ".xdmf", ".xmf", ".mesh", *READERS)
_GMSH = ("$MeshFormat", "$Comments", "$NOD")
_PACKED: dict[str, Callable[[Path], Any]] = {".gz": gzip.open, ".xz": lzma.open}
_LARGE = 20 * 1024**2  # bytes that take seconds to read
_FORMATS = f"{', '.join(SUFFIXES)}. Gmsh or meshio may convert it."
# How files start that are no mesh that we can read.
_OTHERS = {
    r"version https://git-lfs": "it is a Git LFS pointer, not the mesh. Run: git lfs pull",
    r"/annex/objects/": "it is a git-annex pointer, not the mesh. Run: git annex get",
    r"(?i)<!doctype html|<html": "it is a web page, not the mesh. Download the raw file.",
    r"\(\d+ ": "it is a Fluent mesh, with no $MeshFormat. Export it in Gmsh's or SU2's format.",
    r"MFEM ": "it is an MFEM mesh, not a Medit one. Export it as .vtk.",
    r"PK\x03\x04": "it is a zip archive. Unpack it.",
}


def read_mesh(
    path: Path,
    parameters: Mapping[str, float] | None = None,
    *,
    facets: Path | None = None,
    report: Report = lambda line: None,
) -> Mesh:
    """A mesh file, or the mesh that a .geo file makes with these numbers set."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            file = _unpacked(path, Path(folder)) if path.suffix.lower() in _PACKED else path
            head = _head(file)
            if file.suffix.lower() == ".geo":
                return run_script(read_script(file), parameters or {}, generate_mesh, report=report)
            if file.stat().st_size > _LARGE:
                report(f"reading {path.name}")
            if form := _format_of(file, head):
                return built(_read(form, file, Options(facets)))
            if head.startswith(_GMSH):
                return _read_msh(file, head, Path(folder))
            return listed_mesh(_listing(file, head, facets))
    except InputError as error:
        raise InputError(f"mesh {path}: {error}") from None
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"mesh {path}: cannot be read ({reason}). Check the path.") from None


@cache
def known_formats() -> list[Format]:
    names = [module.name for module in iter_modules(formats.__path__, f"{formats.__name__}.")]
    return [form for name in names for form in getattr(import_module(name), "FORMATS", ())]


def _format_of(path: Path, head: str) -> Format | None:
    named = [form for form in known_formats() if path.suffix.lower() in form.suffixes]
    matching = [
        form for form in named + known_formats() if form.start and re.match(form.start, head)
    ]
    return next(iter(matching + [form for form in named if not form.start]), None)


def _read(form: Format, path: Path, options: Options) -> Listing:
    if not form.isolated:
        return _guarded(form, path, options)
    if (listing := isolated(_guarded, form, path, options)) is None:
        raise InputError(f"the reader of {form.name} files stopped on it. Export it again.")
    return listing


def _guarded(form: Format, path: Path, options: Options) -> Listing:
    try:
        return form.read(path, options)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # What a damaged file makes a reader raise has no bound.
        detail = f" ({str(error)[:200]})" if str(error) else ""
        raise InputError(
            f"it is damaged, or no {form.name} mesh{detail}. Export it again."
        ) from None


def _unpacked(path: Path, folder: Path) -> Path:
    try:
        with (
            _PACKED[path.suffix.lower()](path) as packed,
            (file := folder / path.stem).open("wb") as copy,
        ):
            while copy.tell() <= limits.MESH_BYTES and (chunk := packed.read(1 << 24)):
                copy.write(chunk)
    except (gzip.BadGzipFile, lzma.LZMAError, EOFError, zlib.error):
        _head(path)
        raise InputError(f"it is no whole {path.suffix} file. Copy it again.") from None
    return file


def _head(path: Path) -> str:
    """How the file starts, unless that shows it to be of no use."""
    if path.is_dir():
        raise InputError(f"it is a folder. Give a file: {_FORMATS}")
    if path.stat().st_size > limits.MESH_BYTES:
        raise InputError(
            f"it is over {limits.MESH_BYTES >> 30} GiB, the limit. Use a coarser mesh."
        )
    with path.open("rb") as file:
        if not (head := decoded(file.read(1 << 16)).lstrip()):
            raise InputError("the file is empty.")
    for start, message in _OTHERS.items():
        if re.match(start, head):
            raise InputError(message)
    return head


def _listing(path: Path, head: str, facets: Path | None) -> Elementwise:
    suffix = path.suffix.lower()
    try:
        if suffix in (".xdmf", ".xmf"):
            from stabcol.mesh.formats.xdmf import read_xdmf

            return read_xdmf(path, facets)
        if suffix in READERS:
            return read_with_meshio(path)
        if suffix in (".msh", ".mesh") and re.match(r"\d+\s+\d+\s+\d+\s", head):
            from stabcol.mesh.formats.plain import read_freefem

            return read_freefem(decoded(path.read_bytes()))
        if suffix == ".mesh" or "MeshVersionFormatted" in head:
            from stabcol.mesh.formats.plain import read_medit

            return read_medit(decoded(path.read_bytes()))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # What a damaged file makes a reader raise has no bound.
        detail = f" ({str(error)[:200]})" if str(error) else ""
        raise InputError(f"it is damaged, or no {suffix} mesh{detail}. Export it again.") from None
    # Gmsh would run such a file as a script.
    if suffix == ".msh":
        raise InputError("it does not start with $MeshFormat. Export it again from Gmsh.")
    raise InputError(f"its format is not one of {_FORMATS}")


def _read_msh(path: Path, head: str, folder: Path) -> Mesh:
    content = path.read_bytes()
    if not re.match(rb"\s*\$MeshFormat\s+\S+ 1 ", content[:100]) and b"\0\0\0" not in content:
        content = decoded(content).encode()
    if not (content := content.lstrip())[:11].decode(errors="replace").startswith(_GMSH):
        raise InputError("it does not start with $MeshFormat. Export it again from Gmsh.")
    if not re.search(rb"\$(End|END)\w*\s*$", content[-256:]):
        raise InputError("the file is cut short. Copy or export it again.")
    # Under its own name Gmsh would also run any name.msh.opt script beside it.
    (copy := folder / "copy" / "mesh.msh").parent.mkdir()
    copy.write_bytes(content)
    del content
    if (mesh := isolated(_open_in_gmsh, str(copy))) is None:
        raise InputError("Gmsh stopped while reading it. Open it in Gmsh to see why.")
    names = re.findall(rf'(?m)^{mesh.dimension - 1} +\d+ +"(.*)"', head)
    if names and [part.name for part in (*mesh.boundaries, *mesh.inner)] == [UNNAMED]:
        warning = f"The file names {', '.join(map(repr, names))}, but no facet has their tags."
        if re.match(r"\$MeshFormat\s+2", head):
            warning += (
                " 'Save all elements' (Mesh.SaveAll, -save_all) drops the tags in format 2.2. Save "
                "it again without that, or in format 4.1."
            )
        mesh = replace(mesh, warnings=(*mesh.warnings, warning))
    return mesh


def _open_in_gmsh(path: str) -> Mesh:
    with gmsh_session() as gmsh:
        try:
            gmsh.merge(path)
            return extract_mesh(gmsh)
        except InputError:
            raise
        except Exception as error:  # Gmsh raises nothing more specific.
            text = str(error).replace(path, "it")
            raise InputError(f"Gmsh reports: {text}. Mend the file, or export it again.") from None
