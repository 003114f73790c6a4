"""What a study says of its search, on a flow that takes several bands."""

import re

import numpy as np
import pytest

from stabcol.advice.check import check
from stabcol.config import load_config
from stabcol.core.errors import InputError
from stabcol.eigen.search import rightmost as module
from stabcol.eigen.search.exclusion import MISS_PROBABILITY
from stabcol.report.result import load_result
from stabcol.spectrum import spectrum
from tests.flows import FLOWS, flow
from tests.support import OBSTACLE, ROOT, run, study, write_config

WAKE = {
    "viscosity": 1 / 50,
    "mesh": {
        "file": str(ROOT / "scripts" / "benchmarks" / "open-domain.geo"),
        "parameters": {"up": 40, "down": 150, "side": 5, "near": 0.5, "far": 4},
    },
    "boundaries": {
        "inlet": {"velocity": [1, 0]},
        "outlet": "outflow",
        "disc": "no-slip",
        "symmetry": "slip",
    },
}


def test_groups_share_the_bands_and_change_nothing(tmp_path):
    path = write_config(tmp_path, **WAKE, spectrum={"count": 2}, ranks_per_solve=1)
    cases = []
    for ranks in (1, 3):
        done = run("spectrum", path, "--output", tmp_path / str(ranks), ranks=ranks)
        assert done.stderr.count("no eigenvalue has Re λ > 0") == 1
        cases.append(load_result(tmp_path / str(ranks)).summary["cases"][0])
    assert cases[0]["search"]["factorisations"] > 2
    for key in ("search", "eigenvalues", "condition_numbers"):
        assert cases[0][key] == cases[1][key]


def test_a_thin_wire_sheds_far_above_the_rate_of_its_channel(tmp_path):
    result = spectrum(flow("thin-wire/flow", output=tmp_path))
    assert result.eigenvalues()[0] == pytest.approx(1.065818 + 18.38162j, abs=1e-5)
    assert "linearly unstable" in str(result)


def test_a_carried_layer_grows_as_it_does_at_rest(tmp_path):
    at_rest = spectrum(flow("carried-layer/flow", "parameters.U=0", output=tmp_path / "a"))
    assert at_rest.eigenvalues()[0] == pytest.approx(0.158189, abs=1e-6)
    assert "to a steady mode" in str(at_rest)
    limited = spectrum(
        flow("carried-layer/flow", "spectrum.max_frequency=1", output=tmp_path / "b")
    )
    assert "Only frequencies up to 1 were searched" in str(limited)
    assert "remove spectrum.max_frequency" in str(limited)
    options = "--set", "mesh_error=false", "--set", "ranks_per_solve=2", "--output", tmp_path / "c"
    run("spectrum", FLOWS / "carried-layer" / "flow.yaml", *options, ranks=2)
    carried = load_result(tmp_path / "c")
    assert carried.eigenvalues()[0] == pytest.approx(0.158361 + 4.48808j, abs=1e-5)
    assert "Only frequencies" not in str(carried)
    one, two = (r.summary["cases"][0]["search"]["frequency_bound"] for r in (limited, carried))
    assert one == pytest.approx(two, rel=1e-9)


def test_an_unproven_rank_is_marked_and_the_advice_proves_it(tmp_path):
    hasty = study(spectrum, tmp_path / "a", **WAKE, spectrum={"count": 6, "effort": 1})
    case = hasty.summary["cases"][0]
    assert case["search"]["cleared"]
    assert not all(case["search"]["proven"])
    assert f"{len(case['eigenvalues'])}?" in str(hasty)
    assert "linearly stable" in str(hasty)
    assert float(re.search(r"a probability below (\S+)\.", str(hasty))[1]) == MISS_PROBABILITY
    effort = int(re.search(r"spectrum.effort to (\d+)", str(hasty))[1])
    full = study(spectrum, tmp_path / "b", **WAKE, spectrum={"count": 6, "effort": effort})
    assert full.summary["cases"][0]["search"]["proven"] == [True] * 6
    assert "?" not in str(full)


def test_an_axis_not_cleared_is_never_called_stable(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_VERDICT_EFFORT", 1)
    result = study(spectrum, tmp_path, **WAKE, spectrum={"count": 1, "effort": 0})
    assert not result.summary["cases"][0]["search"]["cleared"]
    assert "undecided" in str(result)
    assert "linearly stable" not in str(result)


def test_near_lists_that_place_and_claims_no_more(tmp_path):
    given = {"viscosity": 1 / 175, "mesh": OBSTACLE}
    right = study(spectrum, tmp_path / "a", **given, spectrum={"count": 1, "near": [0, -2]})
    (case,) = right.summary["cases"]
    np.testing.assert_allclose(case["eigenvalues"], [[3.7676450285e-02, 2.0976643848]], atol=1e-9)
    assert (case["search"]["near"], case["search"]["proven"]) == ([0, 2], [False])
    assert "linearly unstable" in str(right)
    assert "only near λ = 0+2j" in check(load_config({**given, "spectrum": {"near": [0, 2]}}))
    # The same unstable flow, with a look in the wrong place.
    wrong = study(spectrum, tmp_path / "b", **given, spectrum={"count": 2, "near": [0, 0]})
    assert wrong.summary["cases"][0]["eigenvalues"][0][0] < 0
    assert not wrong.summary["cases"][0]["search"]["cleared"]
    assert "linearly stable" not in str(wrong)
    assert "Only the place near 0 + 0i was searched" in str(wrong)


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"near": 0.74}, r"\[0, 0.74\]"),
        ({"near": "0.74i"}, r"\[0, 0.74\]"),
        ({"near": [0, 1, 2]}, r"\[0, 0.74\]"),
        ({"near": [0, 1], "effort": 5}, "near.*effort"),
        ({"near": [0, 1], "max_frequency": 5}, "near.*max_frequency"),
        ({"effort": -1}, "spectrum.effort"),
    ],
)
def test_bad_settings_are_refused(settings, phrase):
    with pytest.raises(InputError, match=phrase):
        load_config({"viscosity": 1, "mesh": OBSTACLE, "spectrum": settings})
