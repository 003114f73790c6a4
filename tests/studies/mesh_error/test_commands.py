"""Every study makes the same estimate."""

import pytest

from stabcol.critical import critical
from stabcol.nonmodal import nonmodal
from stabcol.records.doubt import RATIO
from stabcol.spectrum import spectrum
from stabcol.studies.mesh_error import estimate
from stabcol.transient import transient
from tests.flows import quick_meshes  # noqa: F401
from tests.studies.critical.test_critical import four_lids, two_lids
from tests.studies.mesh_error.test_stage import CAVITY, first, last_line
from tests.support import study

ONE = {"spectrum": {"count": 1}, "mesh_error": True}


@pytest.fixture(autouse=True)
def no_cheap_search(monkeypatch):
    monkeypatch.setitem(estimate._CHEAP_SEARCH, 2, 0)


def test_transient_and_nonmodal(tmp_path):
    config = CAVITY | ONE | {"perturbation": {"modes": 2}}
    config["transient"] = {"start": "steady", "phase2": {"steps": 3}, "runs": [{"node": 0}]}
    config["nonmodal"] = {"eigenvalues": 2, "times": 1, "frequencies": 0, "cloud": False}
    plain, *others = (
        first(study(one, tmp_path / one.__name__, **config))
        for one in (spectrum, transient, nonmodal)
    )
    for case in others:
        assert case["verdict"] == "stable"
        assert case["mesh_error"] == pytest.approx(plain["mesh_error"], rel=1e-4)


def test_a_range_of_wavenumbers_gets_the_error_of_its_leader(tmp_path):
    def case(wavenumbers):
        settings = {"spectrum": {"count": 1, "wavenumbers": wavenumbers}}
        return first(study(spectrum, tmp_path, **CAVITY | ONE | settings))

    swept = case({"from": 0, "to": 6})
    alone = case(swept["families"][swept["family_of"][0]]["wavenumber"])
    assert swept["verdict"] == "stable"
    assert swept["mesh_error"] == pytest.approx(alone["mesh_error"], rel=1e-4)


def test_a_critical_length_is_corrected_towards_that_of_a_finer_mesh(tmp_path):
    config = four_lids(side="L") | ONE | {"viscosity": 1 / 130, "parameters": {"L": 1.175}}
    config["critical"] = {"parameter": "L"}
    coarse = study(critical, tmp_path / "coarse", **config).summary
    del config["critical"]
    config["mesh"]["refine"], config["mesh_error"] = 1, False
    start, corrected = coarse["critical_value"], coarse["critical_corrected"]
    config["parameters"]["L"] = start + (corrected - start) * (1 - RATIO)
    config["spectrum"] = {"count": 1, "near": [0, 0]}
    growth = study(spectrum, tmp_path / "fine", **config).eigenvalues()[0].real
    assert abs(growth) < 0.1 * abs(coarse["cases"][0]["mesh_error"][0])
    assert coarse["cases"][0]["verdict"] == "undecided"


@pytest.mark.parametrize(("flow", "reynolds"), [(two_lids(), 150), (four_lids(tilt=3e-3), 100)])
def test_a_fold_or_an_imperfect_pitchfork_says_that_it_has_no_range(tmp_path, flow, reynolds):
    result = study(critical, tmp_path, viscosity=1 / reynolds, **flow, **ONE)
    assert "critical_range" not in result.summary
    assert "How far the mesh's error moves this point is not known" in last_line(result)
