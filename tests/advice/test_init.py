"""What init makes of names and shapes."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stabcol.advice.check import check
from stabcol.advice.starter import write_starter
from stabcol.config import load_config
from stabcol.config.names import meaning
from stabcol.core.errors import InputError
from stabcol.job.problem import build_problem
from stabcol.mesh.files import read_mesh
from tests.flows import FLOWS, quick_meshes  # noqa: F401
from tests.mesh.shapes import meshed
from tests.support import ROOT

NAMES = {
    "inlet": "in, inflow, velocity inlet, gamma in, mass flow inlet, entrée",
    "pressure inlet": "pressure inlet",
    "outlet": "out, open, pressure outlet, inlet outlet, atmosphere, far field outlet, exit",
    "wall": "wall, upper wall, fixed walls, no slip, inlet wall, cylinder, symmetric airfoil",
    "moving": "moving wall, lid, top lid, rotating wall",
    "slip": "sym, top symmetry, symmetry plane, free slip, slip wall, euler",
    "mirror": "mirror, centre line",
    "axis": "axis",
    "far": "far, far field, free stream, pressure far field, marker far",
    "periodic": "periodic l, cyclic",
    "empty": "front and back, front and back planes",
    "side": "top, outer, inside, outside, outline, x min, top and bottom",
    None: "default faces, window, point, farm, antisymmetric, slipstream, template, gamma d, taxis",
}
JOININGS = [
    *(str.lower, str.upper, str.title),
    lambda name: name.replace(" ", ""),
    lambda name: name.replace(" ", "").upper(),
    lambda name: name.replace(" ", "_").upper(),
    lambda name: name.replace(" ", "-"),
    lambda name: name.title().replace(" ", ""),
    lambda name: name[0] + name.title().replace(" ", "")[1:],
]


@given(st.sampled_from(["", "2", "_1", "-07", ".3"]))
def test_names_mean_the_same_in_any_case_or_joining(suffix):
    wrong = [
        (join(name), meaning(join(name) + suffix))
        for role, names in NAMES.items()
        for name in names.split(", ")
        for join in JOININGS
        if meaning(join(name) + suffix) != role
    ]
    assert wrong == []


def init(folder, mesh, **keys):
    """From a file, or a .geo's text: each boundary's condition, what init says, and the config."""
    if isinstance(mesh, str):
        (folder / "m.geo").write_text(mesh + "\n")
    path = folder / "config.yaml"
    said = write_starter(path, folder / "m.geo" if isinstance(mesh, str) else mesh, **keys)
    config = load_config(path)
    return {name: str(given) for name, given in config.boundaries.items()}, said, config


def rectangle(bottom, right, top, left, extra=""):
    text = (ROOT / "meshes" / "rectangle.geo").read_text().replace("16", "4")
    names = {"bottom": bottom, "right": right, "top": top, "left": left}
    text = re.sub(r'Curve\("(\w+)"\) =', lambda m: f'Curve("{names[m[1]]}") +=', text)
    for name in set(names.values()):
        text = text.replace(f'("{name}") +=', f'("{name}") =', 1)
    return text + extra


def annulus(inner, outer, centre="0, 0", radius=1):
    return f"""SetFactory("OpenCASCADE");
Circle(1) = {{{centre}, 0, {radius}}}; Circle(2) = {{{centre}, 0, 3*{radius}}};
Curve Loop(1) = {{1}}; Curve Loop(2) = {{2}}; Plane Surface(1) = {{2, 1}};
MeshSize{{:}} = {radius}/2; Physical Surface(9) = {{1}};
Physical Curve("{inner}") = {{1}}; Physical Curve("{outer}") = {{2}};"""


STREAM = "velocity [1, 0]"
QUARTER_C = """Point(1) = {0, 0, 0, .5}; Point(2) = {-2, 0, 0, .5}; Point(3) = {0, 2, 0, .5};
Point(4) = {4, 2, 0, .5}; Point(5) = {4, 0, 0, .5};
Circle(1) = {2, 1, 3}; Line(2) = {3, 4}; Line(3) = {4, 5}; Line(4) = {5, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Physical Surface(9) = {1};
Physical Curve("inlet") = {1, 2}; Physical Curve("outlet") = {3}; Physical Curve("wall") = {4};"""
DRUM = """SetFactory("OpenCASCADE"); Cylinder(1) = {1, 0, 2, 0, 2, 0, 2}; MeshSize{:} = 1;
Physical Volume(9) = {1}; Physical Surface("rotatingLid") = {2};
Physical Surface("movingWall") = {1}; Physical Surface("floor") = {3};"""
CASES = {
    "far field": (FLOWS / "far-field/m.geo", {"cylinder": "no-slip", "farfield": STREAM}),
    "curved inlet": (
        FLOWS / "init-guesses/m.geo",
        {"inlet": STREAM, "OPEN": "outflow", "Freestream": STREAM, "AXIS": "mirror"},
    ),
    "names": (
        FLOWS / "init-guesses/names.geo",
        {"IN2": STREAM, "pressureOutlet": "outflow", "sym": "slip", "topSymmetry": "slip"},
    ),
    "one cell thick": (FLOWS / "one-cell-thick/m.geo", {"frontAndBack": "empty"}),
    "inner wall": (FLOWS / "interior-wall/m.geo", {"plate": "no-slip"}),
    "half a C-mesh": (QUARTER_C, {"inlet": STREAM}),
    "stream upwards": (rectangle("wall", "wall", "outlet", "wall").replace(
        '"wall") = {1}', '"far") = {1}').replace('"wall") += {2}', '"wall") = {2}'
    ), {"far": "velocity [0, 1]"}),
    "moving ground": (rectangle("movingGround", "in", "sky_slip", "out"), {
        "movingGround": "velocity [-1, 0]",
    }),
    "inlet all round": (annulus("body", "inlet"), {"inlet": STREAM}),
    "source": (annulus("inlet", "outlet"), {"inlet": "velocity [x, y]"}),
    "turning off centre": (
        annulus("rotor", "stator", "3, -1", 0.5),
        {"rotor": "velocity [-(y + 1)/0.5, (x - 3)/0.5]"},
    ),
    "drum": (DRUM, dict.fromkeys(
        ["rotatingLid", "movingWall"], "velocity [(z - 2)/2, 0, -(x - 1)/2]"
    )),
    "pipe": (rectangle("axis", "outlet", "wall", "inlet"), {"axis": "axis", "inlet": STREAM}),
    "turning lid": (rectangle("Axis", "lid", "wall", "wall"), {"lid": "velocity [0, 0, y]"}),
    "half a channel": (rectangle("centerline", "out", "wall", "in"), {"centerline": "mirror"}),
    "both ends in one": (rectangle("wall", "cyclic", "lid", "cyclic"), {
        "cyclic": "periodic with cyclic",
    }),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_what_init_can_tell_runs_with_no_warning_at_speed_one(tmp_path, case):
    mesh, expected = CASES[case]
    found, said, config = init(tmp_path, mesh)
    assert {name: found[name] for name in expected} == expected
    problem = build_problem(config)
    assert problem.warnings == ()
    assert problem.conditions.speed == pytest.approx(
        0.875 if case == "turning lid" else 1, abs=1e-3
    )
    assert ("coordinates: axisymmetric" in said) == ("axis" in found.values())


MARKED = {
    "numbers": (FLOWS / "nothing-drives/m.geo", "1", "from (0, −1) to (0, 1), 2 long"),
    "seam": (FLOWS / "unsewn-seam/m.geo", "unnamed", "coincide but are not joined"),
    "overlap": (FLOWS / "overlap/far.geo", "farfield", "with 'inlet' and 'outlet'"),
    "a place": (FLOWS / "rotating-wall/m.geo", "outer", "a loop between (−2, −2) and (2, 2)"),
    "cross slot": (rectangle("outlet", "inlet", "outlet", "inlet"), "inlet", "several ways"),
    "jet": (rectangle("wall", "far", "far", "inlet"), "far", "outflow if the fluid far away"),
    "axis upright": (rectangle("in", "wall", "out", "axis"), "axis", "its axis on y = 0"),
    "square rotor": (rectangle(*["movingWall"] * 4), "movingWall", "not round"),
    "round mirror": (annulus("lid", "mirror"), "mirror", "a mirror is flat"),
    "could repeat": (rectangle("wall", "a", "lid", "b"), "a", "{periodic: b} would fit"),
    "ends differ": (
        rectangle("wall", "cyclic1", "lid", "cyclic2", "Translate{0, 1, 0}{Point{3};}"),
        "cyclic1",
        "no group is a shifted copy",
    ),
}


@pytest.mark.parametrize("case", MARKED)
def test_what_it_cannot_tell_is_marked_with_its_place_and_does_not_run(tmp_path, case):
    mesh, name, phrase = MARKED[case]
    found, said, config = init(tmp_path, mesh)
    line = next(line for line in said.splitlines() if line.startswith(f"  {name}:"))
    assert (found[name], phrase in line, "long" in line) == ("choose", True, True)
    assert line in (tmp_path / "config.yaml").read_text()
    with pytest.raises(InputError, match=f"still marked 'choose'(.|\n)*'{name}'"):
        check(config)


def test_periodic_ends_are_paired_and_it_says_that_nothing_drives_them(tmp_path):
    found, said, config = init(tmp_path, FLOWS / "periodic/m.geo")
    assert found["periodic_l"] == "periodic with periodic_r"
    assert "Nothing drives" in said
    report = check(load_config(config, ["body_force=[0.04, 0]"]))
    assert re.search(r"repeats every \(-?6, 0\)", report)
    assert report.endswith("are valid.")


def test_a_round_wall_turns_and_a_body_sets_the_reynolds_number(tmp_path):
    config = init(tmp_path, FLOWS / "rotating-wall/m.geo")[2]
    problem = build_problem(load_config(config, ["boundaries.outer=no-slip"]))
    given = build_problem(load_config(FLOWS / "rotating-wall/flow.yaml"))
    assert np.array_equal(problem.conditions.values, given.conditions.values)
    (tmp_path / "config.yaml").unlink()
    assert init(tmp_path, FLOWS / "far-field/m.geo")[2].viscosity == [1 / 50]


def test_check_shows_the_axis_and_notes_one_that_is_solved_as_a_plane(tmp_path):
    config = init(tmp_path, CASES["pipe"][0])[2]
    assert "coordinates: axisymmetric; x is the axis" in check(config)
    plane = check(load_config(config, ["coordinates=", "boundaries.axis=mirror"]))
    assert "mirror: y = 0" in plane
    assert "is named as an axis, but the flow is solved as a plane one" in plane


@pytest.mark.parametrize(
    ("mesh", "expected"),
    [
        (rectangle("wall", "outlet", "sym", "pressureInlet"), "flow rate 1"),
        (rectangle("axis", "outlet", "wall", "pressureInlet"), "flow rate 3.14159"),
        (rectangle("wall", "outlet", "open", "pressureInlet"), STREAM),
        (QUARTER_C.replace("inlet", "pressureInlet"), STREAM),
    ],
    ids=["channel", "pipe", "open side", "curved"],
)
def test_no_guess_leaves_the_velocity_free_where_fluid_enters(tmp_path, mesh, expected):
    found, said, config = init(tmp_path, mesh)
    assert found["pressureInlet"] == expected
    assert "Nothing drives" not in said
    assert not build_problem(config).warnings


def typed(monkeypatch, folder, patches, **changes):
    """A rectangle whose bottom, right, top and left have these names and patch types."""
    mesh = meshed(text := rectangle(*patches))
    parts = tuple(replace(part, patch=patches[part.name]) for part in mesh.boundaries)
    mesh = replace(mesh, boundaries=parts, **changes)
    monkeypatch.setattr("stabcol.advice.starter.read_mesh", lambda *_, **__: mesh)
    found, _, config = init(folder, text)
    return [found[name] for name in patches], config


@pytest.mark.parametrize(
    ("patches", "expected"),
    [
        ({"a": "wall", "b": "outlet", "top": "symmetry", "left": "inlet"},
         ["no-slip", "outflow", "slip", STREAM]),
        ({"a": "wall", "b": "periodic", "lid": "wall", "c": "periodic"},
         ["no-slip", "periodic with c", STREAM, "periodic with b"]),
        ({"a": "axis", "b": "outlet", "c": "wall", "d": "pressure-inlet"},
         ["axis", "outflow", "no-slip", "flow rate 3.14159"]),
        ({"a": "wall", "outlet": "wall", "top": "inlet", "inlet": "inlet"},
         ["no-slip", "choose", "choose", STREAM]),
        ({"floor": "wall", "outlet": "wall", "top": "wall", "inlet": "wall"},
         ["no-slip", "outflow", "choose", STREAM]),
    ],
)  # fmt: skip
def test_patch_types_give_the_kinds_unless_names_disagree(monkeypatch, tmp_path, patches, expected):
    assert typed(monkeypatch, tmp_path, patches)[0] == expected


def test_a_revolved_mesh_is_axisymmetric_whatever_its_names(monkeypatch, tmp_path):
    patches = {"a": None, "rotor": "wall", "b": "wall", "c": "wall"}
    found, config = typed(monkeypatch, tmp_path, patches, revolved=True)
    assert (found[:2], config.coordinates) == (["axis", "velocity [0, 0, y]"], "axisymmetric")


def test_the_plane_is_found_and_the_keys_of_the_mesh_are_written(monkeypatch, tmp_path):
    for module in ("advice.starter", "job.problem"):
        monkeypatch.setattr(f"stabcol.{module}.read_mesh", read_mesh)
    text = rectangle("wall", "outlet", "wall", "inlet")
    text = re.sub(r"(Point.\d. = .\w+), (.*), 0}", r"\1, 0, \2}", text)
    found, said, config = init(tmp_path, text, scale="1e-3", fluid=["fluid"])
    assert (config.mesh.axes, config.mesh.scale, config.mesh.fluid) == (["x", "z"], 1e-3, ["fluid"])
    assert "mesh.axes is set, as it lies in a plane y = constant" in said
    assert (found["inlet"], config.viscosity) == (STREAM, [2e-5])
