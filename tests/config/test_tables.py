"""Velocity profiles, as spreadsheets and other programs save them."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stabcol.core import limits
from stabcol.core.errors import InputError
from stabcol.job.profile import read_profile
from tests.support import ROOT

TEXT = "y,u,v\n-1,0,0\n0.25,1.5,-0.002\n1,0,0\n"
GERMAN = TEXT.replace(",", ";").replace(".", ",")
BLOCK = (
    'VARIABLES = "Y"\n"U"\n"V"\nZONE T="a b", I=3, DATAPACKING=BLOCK\n-1 .25 1 0\n1.5 0 0 -2e-3 0'
)
PROFILE = "((inlet line 3)\n(y -1 0.25 1)\n(x-velocity\n0\n1.5\n0)\n(y-velocity 0 -0.002 0)\n)\n"


def headed(names, extra=""):
    """TEXT under another header, with the same further cells in each row."""
    return names + "\n" + TEXT.partition("\n")[2].replace("\n", extra + "\n")


def read(folder, content, **options):
    path = folder / "profile.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_profile(path, [0, 1], **options)


@pytest.mark.parametrize(
    "content",
    [
        TEXT, GERMAN, "sep=;\n" + GERMAN, TEXT.encode("utf-8-sig"), TEXT.upper(),
        TEXT.replace(",", "\t").encode("utf-16"), TEXT.replace("\n", "\r"),
        TEXT.replace("\n", ",,\r\n") + ",,,,\r\n", "# " + TEXT.replace(",", "   "),
        "Inlet, run 3\n\n" + TEXT, TEXT.replace("-", "−"), TEXT.replace("-0.002", "-2.0D-03"),
        re.sub(r"[^,\n]+", r'"\g<0>"', TEXT), TEXT.replace("y,u,v", "y (m),u [m/s],v [m/s]"),
        TEXT.replace("v\n", "v\nm,m/s,m/s\n"), TEXT.replace("y,u,v", "Points:1,U:0,U:1"),
        TEXT.replace("y,u,v", "y-coordinate,x-velocity,y-velocity"), TEXT + "1,0,0\n",
        TEXT.replace("\n", ",by hand,seen,ok\n").replace("v,by hand,seen,ok", "v,How,Note,State"),
        TEXT.replace("\n", ",é\n").replace("y,u,v,é", "y,along,across,Remark").encode("cp1252"),
        BLOCK, PROFILE,
        headed('TITLE="a.vec" VARIABLES="Y mm", "U m/s", "V m/s", "CHC" ZONE I=3', ",1"),
        "variables=y,u,v\nzone\n-1 0 0\n.25 1.5 -.002\nzone\n1 0 0\n",
        headed("VARIABLES=CoordinateY VelocityX VelocityY\nZONE N=3,E=2,F=FEPOINT") + "1 2\n2 3",
        headed("[Name]\nInlet\n[Data]\nY [ m ], Velocity u [ m s^-1 ], Velocity v [ m s^-1 ]")
        + "\n[Lines]\n0, 1\n",
        headed("Y (m),Velocity[i] (m/s),Velocity[j] (m/s)"), headed("Points_1,UMean_0,UMean_1"),
        headed("y/h,u/U0,v/U0"), headed("y,u1,u2,p0", ",7"), headed("y,Vu,Vv"), headed("y,U_x,v"),
        headed("y,U,V,u',v',uu,uv,vv,u2,u3,u_z,u (rms),x/D", ",7" * 10),
        headed("y,streamwise,normal"), headed("y,axial-velocity,radial-velocity"),
        headed("y,U:0,U:1,UMean:0,UMean:1,mask", ",7,7,0"),
        "y,u,v,isValid\n0,nan,nan,0\n-1,0,0,1\n0.25,1.5,-0.002,1\n1,0,0,1\n",
        headed("y,u,v,invalid", ",FALSE") + "0,9,9,TRUE\n", TEXT + "1.00000000000001,1e-19,0\n",
        ",v,y,u\n0,0,1,0\n1,0,-1,0\n2,-0.002,0.25,1.5\n",
    ],
    ids=lambda content: repr(content)[:30],
)  # fmt: skip
def test_however_it_is_saved_it_reads_the_same(tmp_path, content):
    found = read(tmp_path, content)
    assert (found.axes, found.points.tolist()) == ([1], [[-1], [0.25], [1]])
    assert found.velocities.tolist() == [[0, 0], [1.5, -0.002], [0, 0]]


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (TEXT.replace("1.5", "#DIV/0!"), "line 3: '#DIV/0!' under 'u' is not a number"),
        (TEXT.replace("0.25", "#N/A"), "line 3: '#N/A' under 'y'"),
        (TEXT.replace("1.5", "nan"), "is not a number"),
        (TEXT.replace(".", ","), "line 3 has 6 values under 3 names"),
        ("y;u;v\n0;1,250;0\n1;2,500;0\n", "could mark decimals or thousands"),
        (TEXT.replace("y,u,v\n", ""), "no header names their columns"),
        (TEXT.replace("y,", "r,"), "names no coordinate"),
        ("y,u\n0,1\n1,2\n", "must name 2 components"),
        (TEXT + "1,2,0\n", "lines 4 and 5 give two velocities at one place"),
        ("y,u,v\n0,1,0\n", "holds one point"),
        ("y,u,v\n", "holds no rows"),
        (b"PK\x03\x04", "is a workbook"),
        (b"#!TDV112", "Tecplot's binary format"),
        (headed("y,u',v'"), "'u'' (a stress or a fluctuation)"),
        (headed("y,u,u2"), "must name 2"), (headed("y,u,u_y"), "must name 2"),
        (headed("y,U:1,U:2"), "must name 2"), (headed("y,speed,angle"), "must name 2"),
        (headed("y,radial,axial"), "must name 2"),
        ("y,a,b\n0,1,0\n1,2,0\n2,3,0\n3,4,0\n", "must name 2"),
        (headed("y,u,v,x-velocity", ",0"), "could both be u, and differ at line 3"),
        (headed("y,u [m/s],v [mm/s]"), "different units"),
        (headed("y,u,v,mask", ",0") + "2,0,0,1\n", "line 5: its column 'mask' changes"),
        (headed("y,u,v,valid", ",0"), "every row is invalid"),
        (BLOCK.replace("I=3", "I=1000000000000"), "above line 5 has 9 values"),
        (BLOCK.replace(", DATAPACKING=BLOCK", ""), "does not say its order"),
        (BLOCK.replace("I=3", "I=3, VARLOCATION=([2]=CELLCENTERED)"), "at the nodes"),
        (PROFILE.replace("1.5\n", ""), "line 3: 'x-velocity' has 2 values, not 3"),
        (PROFILE[:-2], "unfinished"), (PROFILE * 2, "line 9 starts a second profile"),
    ],
)  # fmt: skip
def test_what_is_ambiguous_or_broken_is_named(tmp_path, content, phrase):
    with pytest.raises(InputError, match=re.escape(phrase)):
        read(tmp_path, content)


@pytest.mark.parametrize("rows", [500, 5000])
def test_a_table_past_the_limit_is_refused(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(limits, "TABLE_ROWS", 499)
    with pytest.raises(InputError, match="over 499 rows, the limit"):
        read(tmp_path, "y,u,v\n" + "0,1,0\n" * rows)


def test_what_openfoam_wrote_is_read():
    for name, rows in (("openfoam-line.csv", 3), ("openfoam-patch.raw", 10)):
        found = read_profile(ROOT / "tests/data/tables" / name, [0, 1])
        assert (found.axes, found.velocities.tolist()) == ([0, 1, 2], [[1, 0.25, 0]] * rows)


@pytest.mark.parametrize(
    "names",
    [
        "y-coordinate,axial-velocity,radial-velocity,swirl-velocity",
        "r,u_z,u_r,u_theta",
        "r,u_x,u_r,w",
        "y,u,v,swirl-velocity",
        "y,u_x,u_y,w",
    ],
)
def test_round_an_axis_cylindrical_names_count(tmp_path, names):
    found = read(tmp_path, headed(names, ",7"), axisymmetric=True)
    assert (found.axes, found.velocities[1].tolist()) == ([1], [1.5, -0.002, 7])


@pytest.mark.parametrize("names", ["r,u,v,w", "r,u_z,u_theta,p"])
def test_beside_a_radius_letters_could_mean_either_order(tmp_path, names):
    with pytest.raises(InputError, match="u_x, u_r"):
        read(tmp_path, headed(names, ",7"), axisymmetric=True)


HEADERS = [
    ("y", "u", "v"), ("Points:1", "U:0", "U:1"), ("y-coordinate", "x-velocity", "y-velocity"),
    ("y", "U_x", "U_y"), ("CoordinateY", "X Velocity", "Y Velocity"), ("Y [m]", "Vx", "Vy"),
]  # fmt: skip
BYSTANDERS = [
    "nodenumber", "cellnumber", "Point ID", "vtkOriginalPointIds", "uv", "uu", "vw", "u'v'",
    "u_rms", "UPrime2Mean_xy", "R_xy", "p", "nut", "T", "k", "velocity-magnitude", "arc_length",
    "x-wall-shear",
]  # fmt: skip


@st.composite
def tables(draw):
    """Names, rows of cells, and the rows of (y, u, v) that they hold, in any order of columns."""
    generator = np.random.default_rng(draw(st.integers(0, 10**6)))
    names = [
        *draw(st.sampled_from(HEADERS)),
        *draw(st.sets(st.sampled_from(BYSTANDERS)).map(sorted)),
    ]
    values = generator.normal(size=(draw(st.integers(3, 7)), len(names)))
    order = generator.permutation(len(names))
    cells = [[repr(value) for value in row] for row in values[:, order].tolist()]
    return [names[j] for j in order], cells, sorted(values[:, :3].tolist())


def written(names, cells, layout):
    quoted = [f'"{name}"' for name in names]
    by_column = [" ".join(column) for column in zip(*cells, strict=False)]
    zone = f"VARIABLES={','.join(quoted)}\nZONE I={len(cells)} DATAPACKING={layout}"
    match layout:
        case "BLOCK":
            return [zone, *by_column]
        case "POINT":
            return [zone, *map(" ".join, cells)]
        case "profile":
            fields = [f"({n.replace(' ', '')} {c})" for n, c in zip(names, by_column, strict=True)]
            return [f"((in point {len(cells)})", *fields, ")"]
    return [layout.join(row) for row in (quoted, *cells)]


LAYOUTS = [",", ", ", ";", "\t", "  ", "POINT"]


@given(tables(), st.sampled_from([*LAYOUTS, "BLOCK", "profile"]), st.sampled_from(["\n", "\r\n"]))
def test_other_columns_their_order_and_the_layout_do_not_matter(
    tmp_path_factory, table, layout, end
):
    names, cells, expected = table
    found = read(tmp_path_factory.getbasetemp(), end.join(written(names, cells, layout)))
    assert np.column_stack([found.points, found.velocities]).tolist() == expected
    assert found.warnings == ()


@given(
    tables(), st.sampled_from(LAYOUTS), st.sampled_from(["lost", "extra", "1.2.3", "*"]), st.data()
)
def test_a_damaged_row_is_noticed_and_placed(tmp_path_factory, table, layout, damage, data):
    names, cells, _ = table
    row = data.draw(st.integers(0, len(cells) - 1))
    column = data.draw(st.sampled_from([j for j, n in enumerate(names) if n not in BYSTANDERS]))
    cells[row][column : column + 1] = {"lost": [], "extra": ["1", "2"]}.get(damage, [damage])
    with pytest.raises(InputError, match=r"line \d" if layout == "POINT" else f"line {row + 2}"):
        read(tmp_path_factory.getbasetemp(), "\n".join(written(names, cells, layout)))


@given(st.sampled_from([*BYSTANDERS, "u"]), st.sampled_from(BYSTANDERS))
def test_no_other_quantity_stands_in_for_a_missing_component(tmp_path_factory, first, second):
    with pytest.raises(InputError, match="must name 2 components"):
        read(tmp_path_factory.getbasetemp(), headed(f"y,{first},{second}"))
