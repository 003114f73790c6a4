"""Tables on an inlet."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stabcol.advice.check import check
from stabcol.config import load_config
from stabcol.core.errors import InputError
from stabcol.job.problem import build_problem
from stabcol.job.profile import Profile, interpolate
from tests.flows import quick_meshes  # noqa: F401
from tests.support import ROOT

TABLES = ROOT / "tests" / "data" / "tables"


def channel(table):
    sizes = {"bottom": -1, "height": 2, "nx": 4, "ny": 2}
    walls = {"top": "no-slip", "bottom": "no-slip"}
    return load_config(
        {
            "mesh": {"file": ROOT / "meshes" / "rectangle.geo", "parameters": sizes},
            "boundaries": {"left": {"velocity": table}, "right": "outflow", **walls},
            "viscosity": 0.02,
            "perturbation": {"modes": 1},
        }
    )


@pytest.mark.parametrize("name", ["fluent-repeat", "z-rounding"])
def test_a_repeated_column_and_a_rounded_z_give_the_parabola(name):
    problem = build_problem(channel(TABLES / f"{name}.csv"))
    x, y = problem.mesh.points.T
    expected = np.column_stack([1 - y**2, 0 * y])
    assert problem.conditions.values[x == 0] == pytest.approx(expected[x == 0], abs=1e-9)
    assert problem.warnings == ()


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("nodenumber", "'nodenumber' .an index., 'velocity-magnitude' .a speed"),
        ("uv", "u = 'U', and 'uv' .a stress"),
        ("valid-mask", "y from -1 to 0.* 2 row.s. marked invalid. do not reach"),
    ],
)
def test_an_index_a_stress_and_masked_rows_give_no_inflow(name, phrase):
    with pytest.raises(InputError, match=phrase):
        build_problem(channel(TABLES / f"{name}.csv"))


def test_check_shows_which_column_became_what(tmp_path):
    text = (TABLES / "uv.csv").read_text().replace("\n", ",0\n").replace("uv,0", "uv,V")
    (tmp_path / "t.csv").write_text(text)
    assert "y = 'y', u = 'U', v = 'V'; its column(s) 'uv' (a stress" in check(
        channel(tmp_path / "t.csv")
    )


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("y,along,across\n-1,0,0\n0,1,0\n1,0,0", "by their order alone"),
        ("y,u,v,valid\n-1,0,0,1\n0,1,0,1\n0.5,0,0,0\n1,0,0,1", "1 invalid row(s) lie on the"),
        ("y,u,v,valid\n-1,0,0,1\n0,1,0,1\n1,0,0,1\n2,0,0,0", None),
    ],
)
def test_a_guess_or_a_gap_on_the_inlet_is_warned_of(tmp_path, text, phrase):
    (tmp_path / "t.csv").write_text(text)
    warnings = build_problem(channel(tmp_path / "t.csv")).warnings
    assert [phrase in warning for warning in warnings] == ([True] if phrase else [])


@given(st.integers(0, 1000), st.sampled_from([[1], [1, 2]]))
def test_a_linear_profile_is_exact_and_is_never_extrapolated(seed, axes):
    generator = np.random.default_rng(seed)
    corners = np.array([[0, 0], [1, 1], [0, 1], [1, 0]])[: 2 * len(axes), : len(axes)]
    known = np.unique(np.vstack([corners, generator.random((9, len(axes)))]), axis=0)
    slopes, wanted = generator.normal(size=(len(axes), 3)), generator.random((20, 3))
    profile = Profile(axes, known, 1 + known @ slopes, ())
    assert interpolate(profile, wanted) == pytest.approx(1 + wanted[:, axes] @ slopes)
    with pytest.raises(InputError, match="do not reach 1 node"):
        interpolate(profile, np.array([[0, 1.3, 0.5]]))


def test_a_table_much_smaller_than_the_boundary_points_to_the_scale(tmp_path):
    (tmp_path / "t.csv").write_text("y,u,v\n-0.001,0,0\n0,1,0\n0.001,0,0")
    with pytest.raises(InputError, match=r"mesh\.scale"):
        build_problem(channel(tmp_path / "t.csv"))
