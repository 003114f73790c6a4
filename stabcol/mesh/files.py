"""Reading a user's mesh: unpack it, tell its format by name and content, read it and build it."""

import gzip
import lzma
import re
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

from stabcol.core import limits
from stabcol.core.errors import InputError
from stabcol.core.isolation import started
from stabcol.core.memory import host_limit
from stabcol.mesh import formats
from stabcol.mesh.build import built
from stabcol.mesh.data import Mesh
from stabcol.mesh.formats.text import decoded
from stabcol.mesh.geo import Report, read_script, run_script
from stabcol.mesh.gmsh_model import generate_listing
from stabcol.mesh.listing import FOLDER, Format, Listing, NeedsOption, Options

_PACKED: dict[str, Callable[[Path], Any]] = {".gz": gzip.open, ".xz": lzma.open}
_LARGE = 20 * 1024**2  # bytes that take seconds to read
# How files start that are no mesh that we can read.
_OTHERS = {
    r"version https://git-lfs": "it is a Git LFS pointer, not the mesh. Run: git lfs pull",
    r"/annex/objects/": "it is a git-annex pointer, not the mesh. Run: git annex get",
    r"(?i)<!doctype html|<html": "it is a web page, not the mesh. Download the raw file.",
    r"MFEM ": "it is in MFEM's own format, which is not read. It is no Medit mesh.",
    r"PK\x03\x04": "it is a zip archive. Unpack it.",
}


def read_mesh(
    path: Path,
    parameters: Mapping[str, float] | None = None,
    options: Options | None = None,
    *,
    report: Report = lambda line: None,
) -> Mesh:
    """A mesh file or folder, or the mesh that a .geo file makes with these numbers set."""
    options = replace(options or Options(), source=path)
    with about(path):
        return built(_listing(path, parameters or {}, options, report), options)


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Errors within it name the mesh."""
    try:
        yield
    except NeedsOption as error:
        raise NeedsOption(f"mesh {path}: {error.reason}", error.key, error.value) from None
    except InputError as error:
        raise InputError(f"mesh {path}: {error}") from None
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"mesh {path}: cannot be read ({reason}). Check the path.") from None


@cache
def known_formats() -> list[Format]:
    names = [module.name for module in iter_modules(formats.__path__, f"{formats.__name__}.")]
    return [form for name in names for form in getattr(import_module(name), "FORMATS", ())]


def _listing(
    path: Path, parameters: Mapping[str, float], options: Options, report: Report
) -> Listing:
    if path.is_dir() or path.suffix.lower() in (".foam", ".openfoam"):  # These files are empty.
        path.stat()
        return _format_of(FOLDER, "").listing(path, options)
    with tempfile.TemporaryDirectory() as folder:
        file = _unpacked(path, Path(folder)) if path.suffix.lower() in _PACKED else path
        head = _head(file)
        if file.suffix.lower() == ".geo":
            return run_script(read_script(file), parameters, generate_listing, report=report)
        if file.stat().st_size > _LARGE:
            report(f"reading {path.name}")
        form = _format_of(file.suffix.lower(), head)
        return _read_apart(form, file, options) if form.isolated else form.listing(file, options)


def _format_of(suffix: str, head: str) -> Format:
    named = [form for form in known_formats() if suffix in form.suffixes]
    matching = [f for f in named + known_formats() if f.start and re.match(f.start, head)]
    if found := matching + [form for form in named if not form.start]:
        return found[0]
    if named:
        owners = " or ".join(dict.fromkeys(form.name for form in named))
        gmsh = ", whose own start with $MeshFormat" * (suffix == ".msh")
        raise InputError(f"it does not start as a {suffix} file of {owners} does{gmsh}.")
    suffixes = {".geo", *(each for form in known_formats() for each in form.suffixes)} - {FOLDER}
    raise InputError(
        f"its format is not one of {', '.join(sorted(suffixes))}, or an OpenFOAM case."
    )


def _read_apart(form: Format, path: Path, options: Options) -> Listing:
    """In a process of its own, which is ended if it runs away."""
    end, most = time.monotonic() + limits.MESHING_SECONDS, 0.7 * host_limit()
    with started(form.listing, path, options) as child:
        while child.running:
            child.lines()
            if child.memory > most or time.monotonic() > end:
                raise InputError(
                    f"reading it took over {most / 2**30:.2g} GiB or {limits.MESHING_SECONDS:,} s, "
                    "the limits. It is damaged, or too large."
                )
        if (listing := child.result()) is None:
            raise InputError(
                f"the reader of {form.name} files stopped on it, so it may be damaged. Copy or "
                "export it again."
            )
    return listing


def _unpacked(path: Path, folder: Path) -> Path:
    _head(path)
    try:
        with (
            _PACKED[path.suffix.lower()](path) as packed,
            (file := folder / path.stem).open("wb") as copy,
        ):
            while copy.tell() <= limits.MESH_BYTES and (chunk := packed.read(1 << 24)):
                copy.write(chunk)
    except (gzip.BadGzipFile, lzma.LZMAError, EOFError, zlib.error):
        raise InputError(f"it is no whole {path.suffix} file. Copy it again.") from None
    return file


def _head(path: Path) -> str:
    """How the file starts, unless that shows it to be of no use."""
    if path.stat().st_size > limits.MESH_BYTES:
        raise InputError(
            f"it is over {limits.MESH_BYTES >> 30} GiB, the limit. Use a coarser mesh."
        )
    if not path.is_file():
        raise InputError("it is a pipe or a device. Give a file.")
    with path.open("rb") as file:
        if not (head := decoded(file.read(1 << 16)).lstrip()):
            raise InputError("the file is empty.")
    for start, message in _OTHERS.items():
        if re.match(start, head):
            raise InputError(message)
    return head
