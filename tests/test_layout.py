"""The rooms of docs/architecture.md, and the direction of imports between them."""

import ast
from graphlib import TopologicalSorter

from tests.support import ROOT

PACKAGE = ROOT / "stabcol"
FACE = "__init__ __main__ cli collocate spectrum critical transient nonmodal"
NUMERICS = "parallel mesh physics flow continuation perturbation eigen families surrogate stepping"
STUDY = f"config {NUMERICS} records store job studies.spectrum"
# What each room may import, besides itself and core.
MAY_TOUCH = {
    "core": "",
    "parallel": "",
    "physics": "",
    "config": "physics",
    "mesh": "",
    "flow": "parallel mesh physics",
    "continuation": "parallel flow",
    "eigen": "parallel flow",
    "families": "parallel mesh physics flow eigen",
    "perturbation": "parallel mesh physics flow families",
    "surrogate": "",
    "stepping": "parallel flow eigen",
    "records": "",
    "store": "mesh surrogate records",
    "report": "surrogate records store",
    "job": "config parallel mesh physics flow families perturbation records store report",
    "studies": "",
    "studies.spectrum": STUDY,
    "studies.mesh_error": STUDY,
    "studies.adapt": f"{STUDY} studies.mesh_error studies.critical",
    "studies.domain_error": f"{STUDY} studies.mesh_error",
    "studies.open_boundaries": f"{STUDY} studies.mesh_error studies.domain_error",
    "studies.critical": f"{STUDY} studies.mesh_error studies.domain_error studies.open_boundaries",
    "studies.collocate": STUDY,
    "studies.parameters": f"{STUDY} studies.collocate studies.open_boundaries",
    "studies.transient": f"{STUDY} studies.collocate",
    "studies.nonmodal": f"{STUDY} studies.collocate",
    "advice": f"{STUDY} studies.collocate studies.parameters studies.transient studies.nonmodal"
    " studies.adapt",
}
SOLVERS = {"mpi4py", "petsc4py", "slepc4py", "dolfinx"}
WITHOUT_SOLVERS = ("core", "physics", "config", "mesh", "surrogate", "records", "store", "report")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                yield f"{node.module}.{alias.name}" if hasattr(node, "module") else alias.name


def room_of(module):
    parts = module.split(".")[1:]
    return ".".join(parts[:2]) if ".".join(parts[:2]) in MAY_TOUCH else parts[0]


def modules():
    for path in PACKAGE.glob("*/**/*.py"):
        yield path, room_of(".".join(path.relative_to(ROOT).with_suffix("").parts))


def test_the_root_shows_the_public_face_alone():
    assert sorted(path.stem for path in PACKAGE.glob("*.py")) == sorted(FACE.split())


def test_imports_point_one_way():
    allowed = {room: {"core", *others.split()} - {room} for room, others in MAY_TOUCH.items()}
    TopologicalSorter(allowed).prepare()  # Raises if the table has a cycle.
    for path, room in modules():
        for name in imports(path):
            if name.startswith("stabcol.") and name != "stabcol.__version__":
                assert room_of(name) in {room, *allowed[room]}, (path, name)
            if room in WITHOUT_SOLVERS:
                assert name.split(".")[0] not in SOLVERS, (path, name)


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder).is_dir()] == []
