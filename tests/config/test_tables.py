"""Velocity profiles, as spreadsheets and other programs save them."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stabcol.config.table import Profile, read_profile
from stabcol.core.errors import InputError
from stabcol.job.interpolation import interpolate

TEXT = "y,u,v\n-1,0,0\n0.25,1.5,-0.002\n1,0,0\n"
GERMAN = TEXT.replace(",", ";").replace(".", ",")


def read(folder, content):
    path = folder / "profile.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_profile(path, [0, 1])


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
    ],
)
def test_what_is_ambiguous_or_broken_is_named(tmp_path, content, phrase):
    with pytest.raises(InputError, match=re.escape(phrase)):
        read(tmp_path, content)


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
