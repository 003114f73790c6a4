"""The readers that are being replaced."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path

from stabcol.core.errors import InputError
from stabcol.mesh.formats.text import decoded
from stabcol.mesh.gmsh_model import extract_listing, gmsh_session
from stabcol.mesh.listing import Format, Listing, Options, from_elements

_GMSH = ("$MeshFormat", "$Comments", "$NOD")


def _read(path: Path, options: Options) -> Listing:
    if path.suffix.lower() in (".xdmf", ".xmf"):
        from stabcol.mesh.formats.xdmf import read_xdmf

        old = read_xdmf(path, options.facets)
    elif path.suffix.lower() in (".su2", ".meshb"):
        from stabcol.mesh.formats.library import read_with_meshio

        old = read_with_meshio(path)
    else:
        from stabcol.mesh.formats.plain import read_freefem, read_medit

        text = decoded(path.read_bytes())
        old = (read_freefem if re.match(r"\s*\d", text) else read_medit)(text)
    new = from_elements(old.points, old.elements, old.names)
    return replace(new, notes=old.notes, warnings=old.warnings)


def _read_msh(path: Path, options: Options) -> Listing:
    content = path.read_bytes()
    if not re.match(rb"\s*\$MeshFormat\s+\S+ 1 ", content[:100]) and b"\0\0\0" not in content:
        content = decoded(content).encode()
    if not (content := content.lstrip())[:11].decode(errors="replace").startswith(_GMSH):
        raise InputError("it does not start with $MeshFormat. Export it again from Gmsh.")
    if not re.search(rb"\$(End|END)\w*\s*$", content[-256:]):
        raise InputError("the file is cut short. Copy or export it again.")
    with tempfile.TemporaryDirectory() as folder, gmsh_session() as gmsh:
        (copy := Path(folder, "mesh.msh")).write_bytes(content)
        gmsh.merge(str(copy))
        return extract_listing(gmsh)


FORMATS = [
    Format("Gmsh", (".msh",), _read_msh, r"\$(MeshFormat|Comments|NOD)", isolated=True),
    Format("FreeFEM", (".msh",), _read, r"\d+\s+\d+\s+\d+\s"),
    Format("valid", (".xdmf", ".xmf", ".su2", ".meshb", ".mesh"), _read),
]
