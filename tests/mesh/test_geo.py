""".geo files: run as Gmsh runs them, however they were saved, and within limits."""

import signal
import time
from pathlib import Path

import numpy as np
import pytest

from stabcol.core import limits
from stabcol.core.errors import InputError
from stabcol.mesh import gmsh_model
from stabcol.mesh.files import read_mesh
from stabcol.spectrum import spectrum
from tests.support import ROOT, killed, make_flow, python, study

DATA = ROOT / "tests" / "data" / "meshes"
CHANNEL = (DATA / "macro.geo").read_text().partition("Call Foo;")[2]


def geo(folder, text, **options):
    (path := folder / "m.geo").write_text(text, **options)
    return path


def by_gmsh(script, folder, **numbers):
    """What Gmsh's own command line makes."""
    code = "import sys, gmsh; gmsh.initialize(sys.argv, False, run=True)"
    options = [word for pair in numbers.items() for word in ("-setnumber", *pair)]
    assert python("-c", code, "-2", *options, script, "-o", folder / "m.msh").returncode == 0
    return read_mesh(folder / "m.msh")


@pytest.mark.parametrize(
    ("name", "numbers", "cells"),
    [
        ("option", {"fine": 0}, 248),
        ("derived", {"n": 20}, 3746),
        ("macro", {"h": 0.1}, 966),
        ("scaled", {}, 482),
    ],
)
def test_a_script_gives_the_mesh_of_the_command_line(tmp_path, name, numbers, cells):
    ours = read_mesh(DATA / f"{name}.geo", numbers)
    theirs = by_gmsh(DATA / f"{name}.geo", tmp_path, **numbers)
    assert len(ours.cells) == cells
    np.testing.assert_allclose(*(m.points[m.cells] for m in (ours, theirs)), atol=1e-14)


def test_it_runs_once_and_tells_names_apart(tmp_path):
    text = 'DefineConstant[h = 1, H = 1, Size = 1];\nh = h * H * Size; Printf("ran") >> "log";'
    mesh = read_mesh(geo(tmp_path, text + CHANNEL), {"h": 0.8, "H": 0.5, "size": 0.5})
    assert len(mesh.cells) == 248
    assert (tmp_path / "log").read_text() == "ran\n"


def test_a_scaling_factor_changes_the_digest(tmp_path):
    digests = set()
    for extra in ("", "Mesh.ScalingFactor = 0.001;"):
        config = {"boundaries": dict.fromkeys(("inlet", "outlet", "walls"), "no-slip")}
        problem, _ = make_flow(mesh={"file": geo(tmp_path, f"h = 1;{CHANNEL}{extra}")}, **config)
        digests.add(problem.digest)
    assert len(digests) == 2


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-16", "\r\n"), ("utf-16-be", "\n"), ("utf-8-sig", "\r"), ("latin-1", "\n")],
)
def test_any_encoding_with_included_files(tmp_path, encoding, newline):
    options = {"encoding": encoding, "newline": newline}
    (folder := tmp_path / "a b").mkdir()
    (tmp_path / "size.geo").write_text("// é\nh = 0.1;", **options)
    (folder / "twice.geo").write_text("h *= 2;\n")
    text = 'Include "../size.geo";\nInclude StrCat("twice", ".geo");'
    mesh = read_mesh(geo(folder, text + CHANNEL.replace("inlet", "entrée"), **options))
    assert (len(mesh.cells), mesh.boundaries[-1].name) == (248, "entrée")


@pytest.mark.parametrize(
    ("fault", "phrase"), [("Pont(9) = {0};", "syntax error"), ("Line(9) = {1, 77};", "point 77")]
)
def test_errors_name_the_users_file_and_line(tmp_path, fault, phrase):
    path = geo(tmp_path, f"Point(1) = {{0, 0, 0}};\n\n{fault}\nx = 1;", encoding="utf-16")
    with pytest.raises(InputError, match=f"reports: '{path}', line 3: .*{phrase}"):
        read_mesh(path)


def alive(pid_file):
    """Whether the process with this id is still there, after a moment to end."""
    for _ in range(100):
        try:
            if ") Z " in Path(f"/proc/{int(pid_file.read_text())}/stat").read_text():
                return False
        except (FileNotFoundError, ProcessLookupError):
            return False
        time.sleep(0.05)
    return True


def noting_its_process(folder):
    return f'SystemCall "echo $PPID > {folder}/new; mv {folder}/new {folder}/pid";\n'


@pytest.mark.parametrize("ending", ["", "Mesh 2;"])
def test_a_mistyped_size_is_refused_with_a_forecast(tmp_path, monkeypatch, ending):
    monkeypatch.setattr("stabcol.mesh.geo.QUIET", 0.1)
    monkeypatch.setattr(limits, "MESH_BYTES", 2**31)
    path, said = geo(tmp_path, f"{noting_its_process(tmp_path)}h = 3e-4;{CHANNEL}{ending}"), []
    # Equilateral triangles would number 1.03e8.
    with pytest.raises(InputError, match=r"about 1[01]0,000,000 cells.*limit is 10,000,000"):
        read_mesh(path, report=said.append)
    assert said[0].startswith("meshing m.geo: ")
    assert not alive(tmp_path / "pid")


@pytest.mark.parametrize(
    ("text", "limit", "value", "phrase"),
    [
        ('For i In {0:1e15}\nPrintf("again");\nEndFor\n', "SCRIPT_SECONDS", 4, "never ends"),
        (
            f"h = 1;{CHANNEL}Transfinite Curve{{:}} = 2000; Transfinite Surface{{1}};",
            "MESH_BYTES",
            3e8,
            "GiB, the limit",
        ),
    ],
    ids=["time", "memory"],
)
def test_other_limits_end_gmsh(tmp_path, monkeypatch, text, limit, value, phrase):
    monkeypatch.setattr("stabcol.mesh.geo.QUIET", 100)
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=phrase):
        read_mesh(geo(tmp_path, noting_its_process(tmp_path) + text))
    assert not (tmp_path / "pid").exists() or not alive(tmp_path / "pid")


def test_gmsh_ends_when_the_program_is_killed(tmp_path):
    path = geo(tmp_path, noting_its_process(tmp_path) + "Sleep 60;\n")
    code = "import sys, pathlib, stabcol.mesh.files as f; f.read_mesh(pathlib.Path(sys.argv[1]))"
    killed(["-c", code, path], (tmp_path / "pid").exists, signal.SIGKILL)
    assert not alive(tmp_path / "pid")


def test_a_gmsh_built_with_slepc_is_never_finalised(monkeypatch):
    import gmsh

    finalize, calls = gmsh.finalize, []
    monkeypatch.setattr(gmsh.option, "getString", lambda name: "Mesh PETSc SLEPc")
    monkeypatch.setattr(gmsh, "finalize", lambda: calls.append("finalize"))
    monkeypatch.setattr(gmsh_model, "_LEFT_OPEN", [])
    try:
        for _ in range(2):
            with gmsh_model.gmsh_session():
                assert gmsh.model.getEntities() == []
                gmsh.model.addDiscreteEntity(0)
    finally:
        finalize()
    assert calls == []


def test_save_all_in_format_2_is_named(tmp_path):
    text = f'h = 1;{CHANNEL}Mesh 2; Mesh.SaveAll = 1; Mesh.MshFileVersion = V; Save "m.msh";\n'
    config = {"mesh": {"file": tmp_path / "m.msh"}}
    config["boundaries"] = dict.fromkeys(("inlet", "outlet", "walls"), "no-slip")
    read_mesh(geo(tmp_path, text.replace("= V", "= 2.2")))
    with pytest.raises(InputError, match=r"drops the tags in format 2\.2"):
        make_flow(**config)
    read_mesh(geo(tmp_path, text.replace("= V", "= 4.1")))
    assert len(make_flow(**config)[0].mesh.boundaries) == 3


def test_a_mesh_in_other_units_does_not_resume_the_old_results(tmp_path):
    config = {"viscosity": 1, "spectrum": {"count": 1}, "boundaries": {"unnamed": "no-slip"}}
    text = 'DefineConstant[a = 1]; SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, a, a};'
    path = geo(tmp_path, text + "Transfinite Curve{:} = 5; Transfinite Surface{1};")
    small, large = (
        study(spectrum, tmp_path / "out", mesh={"file": path, "parameters": {"a": a}}, **config)
        for a in (1, 2)
    )
    ratio = small.eigenvalues()[0] / large.eigenvalues()[0]
    assert ratio == pytest.approx(4)
