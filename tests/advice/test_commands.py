"""init and check."""

import tarfile

import pytest

from stabcol.advice.check import check
from stabcol.advice.starter import write_starter
from stabcol.config import load_config
from stabcol.job.problem import build_problem
from stabcol.spectrum import spectrum
from tests.support import ROOT, assert_refused, example, python


def stabcol(*arguments, **options):
    return python("-m", "stabcol", *arguments, **options)


def test_init_then_check(tmp_path):
    assert stabcol("init", cwd=tmp_path).returncode == 0
    report = stabcol("check", "config.yaml", cwd=tmp_path).stdout
    assert all(text in report for text in ("unknowns: 7,586", "modes: 19", "nodes: 761", "GB"))
    assert [path.name for path in tmp_path.iterdir()] == ["config.yaml"]
    assert_refused(stabcol("init", cwd=tmp_path), "exists")


def test_init_takes_the_names_from_a_mesh(tmp_path):
    text = (ROOT / "meshes" / "rectangle.geo").read_text()
    for old, new in (
        ("top", "Inlet: #1"),
        ("bottom", "outlet"),
        ("left", "symmetry"),
        ("right", "no_slip"),
    ):
        text = text.replace(f'"{old}"', f'"{new}"')
    (tmp_path / "my mesh, é.geo").write_text(text)
    assert stabcol("init", "sub/a.yaml", "--mesh", "my mesh, é.geo", cwd=tmp_path).returncode == 0
    config = load_config(tmp_path / "sub" / "a.yaml", ["report=no"], output=tmp_path / "out")
    found = {name: given.kind or given.velocity for name, given in config.boundaries.items()}
    assert found == {
        "Inlet: #1": ["0", "-1"],
        "outlet": "outflow",
        "symmetry": "slip",
        "no_slip": "no-slip",
    }
    assert spectrum(config).eigenvalues()[0].real < 0


@pytest.mark.parametrize(
    ("name", "wavenumbers", "line"),
    [
        ("poiseuille", "0", "2; k = 0, in each of 2 parities. Spanwise waves are not searched"),
        ("poiseuille", "{from: 1, to: 3}", "24 at first, and more at each peak; k from 1 to 3"),
        ("pipe", "{from: 0, to: 2}", "3; m = 0, 1 and 2"),
    ],
)
def test_check_counts_the_families(tmp_path, name, wavenumbers, line):
    config = example(name, tmp_path, f"spectrum.wavenumbers={wavenumbers}")
    assert f"families: {line}" in check(config)


def test_init_follows_its_own_advice_for_an_upright_axis(tmp_path):
    text = (ROOT / "meshes" / "rectangle.geo").read_text()
    for old, new in {"left": "axis", "bottom": "inlet", "top": "outlet", "right": "wall"}.items():
        text = text.replace(f'"{old}"', f'"{new}"')
    (tmp_path / "m.geo").write_text(text)
    assert stabcol("init", "m.geo", "--axes", "y,x", cwd=tmp_path).returncode == 0
    assert "inlet: 16 facets, velocity [1, 0]" in check(load_config(tmp_path / "config.yaml"))
    assert load_config(tmp_path / "config.yaml").coordinates == "axisymmetric"
    assert_refused(stabcol("init", "b.yaml", "--scale", "2", cwd=tmp_path), "--mesh")


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("text", {"lid": "velocity [1, 0, 0]", "walls": "no-slip"}),
        ("pipe", {"inlet": "velocity [1, 0]", "outlet": "outflow"}),
    ],
)
def test_init_takes_an_openfoam_case(tmp_path, case, expected):
    with tarfile.open(ROOT / "tests/data/meshes/openfoam.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    write_starter(tmp_path / "config.yaml", tmp_path / case)
    config = load_config(tmp_path / "config.yaml")
    assert {name: str(config.boundaries[name]) for name in expected} == expected
    assert (config.coordinates == "axisymmetric") == (case == "pipe")
    assert not build_problem(config).warnings
