"""The domain's error against the same cells in a larger domain, and its place in the verdict."""

import re

import numpy as np
import pytest

from scripts.domain_error import body, channel
from stabcol.collocate import collocate
from stabcol.critical import critical
from stabcol.records.doubt import DomainDoubt, Errors, FarBoundary
from stabcol.report.result import load_result, records
from stabcol.spectrum import spectrum
from stabcol.studies.domain_error import stage
from tests.support import box, rectangle, run, study, write_config

WAKE = {"count": 1, "near": [0.03, 0.78]}


def solved(folder, config, function=spectrum, **more):
    result = study(function, folder, **{"spectrum": {"count": 1}} | config | more)
    return records(result).cases[0], str(result).splitlines()[-1]


def test_a_wake_is_undecided_until_its_box_is_as_large_as_advised(tmp_path):
    small, line = solved(tmp_path / "1", body(1, viscosity=1 / 50, size=2), spectrum=WAKE)
    assert (small.verdict, small.doubts[0]) == ("undecided", "domain")
    assert "lies within the domain's error" in line
    moves = [float(x) for x in re.findall(r"by about ([\d.]+\d)", line)]
    rings = 1 + int(np.ceil(np.log2(1 + max(moves) / 5)))
    large, line = solved(tmp_path / "2", body(rings, viscosity=1 / 50, size=2), spectrum=WAKE)
    assert large.verdict == "unstable"
    assert "'side', 'outlet' and 'inlet' to infinity is allowed for" in line
    limit = large.leading + large.domain_error
    low, high = small.domain_doubt.bounds
    assert small.domain_error is None  # Inlet and side cancel, and would miss by 87 %.
    assert low < (limit - small.leading).real < high
    middle = solved(tmp_path / "3", body(2, viscosity=1 / 50, size=2), spectrum=WAKE)[0]
    assert rings > 2
    assert abs(middle.domain_error / (limit - middle.leading) - 1) < 0.5


def test_a_channel_is_lengthened_and_a_stifled_mode_is_not_called_stable(tmp_path):
    def ending(end, **more):
        return solved(tmp_path / str(end), channel(-2, end, viscosity=1 / 140, size=0.3), **more)

    near = {"count": 1, "near": [0, 2.15]}
    long, line = ending(9, spectrum=near)
    assert long.verdict == "unstable"
    assert "moving 'inlet' is left out, as it is not in 'far'" in line
    short = ending(3.5, spectrum=near)[0]
    assert short.domain_doubt.parts[0].method == "lengthened"
    assert abs(short.domain_error / (long.leading - short.leading) - 1) < 0.3
    cut, line = ending(2.5)
    assert (cut.leading.real < -0.05, cut.verdict) == (True, "undecided")
    assert "move 'outlet' outwards" in line


def plain(**more):
    ends = {"left": {"velocity": ["4*y*(1 - y)", 0]}, "right": "outflow"}
    boundaries = ends | {"top": "no-slip", "bottom": "no-slip"}
    mesh = rectangle(width=4, nx=10, ny=4)
    return {"mesh": mesh, "boundaries": boundaries, "viscosity": 0.02, "far": "right"} | more


def test_a_mode_that_fills_a_duct_leaves_it_stable_and_gets_no_number(tmp_path):
    case, line = solved(tmp_path, plain())
    assert (case.verdict, case.domain_error) == ("stable", None)
    assert "reaches as far as 'right'" in line


def jet(length, dimension=2):
    """A steady force makes an eddy. It and the side's velocity are expressions in x and y."""
    force = ["-40*exp(-4*((x - 1.5)^2 + (y - 0.4)^2))*sin(3*x)", 0, 0][:dimension]
    stream = {"velocity": ["1 + 0.1*y + 0.05*x*y", 0, 0][:dimension]}
    boundaries = {"left": stream, "top": stream, "bottom": "slip", "right": "outflow"}
    mesh = rectangle(width=length, nx=8, ny=3)
    if dimension == 3:
        mesh = box(width=length, nx=4, ny=2, nz=1)
        boundaries |= {"front": "no-slip", "back": "slip"}
    return {"mesh": mesh, "boundaries": boundaries, "body_force": force, "viscosity": 0.2}


@pytest.mark.parametrize(
    ("dimension", "search"),
    [(2, {"potential": "0.3*x*y*(1 - y)"}), (2, {"wavenumbers": [1.5]}), (3, {})],
)
def test_the_slope_is_that_of_solving_again(tmp_path, monkeypatch, dimension, search):
    slopes = []

    def compare(far, point):
        mesh = point.flow.spaces.mesh
        x, y = mesh.points.T[:2]
        for axis, shift in enumerate((np.maximum(x - 2, 0), y)):
            motion = np.outer(shift, np.eye(dimension)[axis])
            ahead, behind = (point.solved_again(h * motion)[0] for h in (1e-3, -1e-3))
            slopes.append((point.slope(motion).sum(), (ahead - behind) / 2e-3))
        return DomainDoubt()

    monkeypatch.setattr(stage, "domain_doubt", compare)
    solved(tmp_path, jet(4, dimension), far="right", spectrum={"count": 1, **search})
    assert len(slopes) == 2
    np.testing.assert_allclose(*np.transpose(slopes), rtol=1e-3, atol=1e-5)


def test_it_resumes_follows_far_and_is_the_same_on_two_ranks(tmp_path, monkeypatch):
    config = channel(-1.5, 3.5, viscosity=1 / 130, size=0.4) | {"far": ["inlet", "outlet"]}
    config["spectrum"] = {"count": 1, "near": [0, 2.15]}
    config["mesh"]["file"] = str(config["mesh"]["file"])
    off = solved(tmp_path / "one", config, far=[])[0]
    assert off.domain_doubt.skipped == "'far' is empty"
    case = solved(tmp_path / "one", config)[0]
    assert len(case.domain_doubt.parts) == 2
    monkeypatch.setattr(stage, "domain_doubt", None)
    assert solved(tmp_path / "one", config)[0] == case
    run("spectrum", write_config(tmp_path, **config, ranks_per_solve=2), ranks=2)
    other = load_result(tmp_path / "out").summary["cases"][0]["domain_error"]
    assert complex(*other) == pytest.approx(case.domain_error, rel=1e-4)


def test_it_widens_the_ranges_of_an_onset_and_of_a_probability(tmp_path):
    config = body(2, viscosity=1 / 45, size=2) | {"spectrum": {"count": 1}}
    result = study(critical, tmp_path / "onset", **config)
    onset = result.summary
    low, high = onset["critical_range"]
    unbounded = 46.6  # Sipp and Lebedev (2007)
    assert low < unbounded < high
    assert abs(onset["critical_corrected"] - unbounded) < (unbounded - onset["critical_value"]) / 2
    assert "The domain's error allows 1/ν from" in str(result)

    config["viscosity"] = 0.998 / onset["critical_value"]
    config["perturbation"] = {"modes": 1, "sigma": [1e-5]}
    config["collocation"] = {"samples": 2000, "checks": 1}
    case, line = solved(tmp_path / "odds", config, collocate)
    odds = case.collocation.largest.probability
    assert odds.probability_corrected < 0.5 < odds.probability_unstable
    assert "but the domain's error allows" in line


def test_an_estimate_that_is_not_trusted_gives_bounds_and_no_number():
    doubt = DomainDoubt(parts=(FarBoundary(("outlet",), 2, 0.1, 0.1, 1, 0.3, "unsettled"),))
    assert (doubt.total, Errors.of(None, doubt)) == (None, Errors(None, (-0.3, 0.3)))
