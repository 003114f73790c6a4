import numpy as np
import pytest
import scipy.linalg

from stabcol.collocate import collocate
from stabcol.config import load_config
from stabcol.eigen.search.rightmost import rightmost
from stabcol.eigen.shift_invert import continued
from stabcol.perturbation.operators import Perturbation
from stabcol.report.result import load_result
from stabcol.spectrum import spectrum
from stabcol.store.xdmf import read_fields
from stabcol.studies.collocate.randomness import random_field
from stabcol.surrogate.distribution import draw
from tests.support import (
    OBSTACLE,
    benchmark,
    dense_system,
    rectangle,
    run,
    solve,
    study,
    walls,
    write_config,
)

NEAR_HOPF = {"mesh": OBSTACLE, "viscosity": 1 / 160, "spectrum": {"count": 2}}


@pytest.mark.parametrize("operator", ["skew", "jacobian"])
def test_the_stored_gradient_passes_a_taylor_test(tmp_path, operator):
    solved = benchmark("obstacle")
    config = {**NEAR_HOPF, "viscosity": 1 / 175, "perturbation": {"operator": operator}}
    study(spectrum, tmp_path, **config)
    mesh, fields = solved.problem.mesh, read_fields(tmp_path / "case-1" / "sensitivity")
    x, y = mesh.vertices.T
    direction = np.sin(x + 2 * y) + y
    density = (fields["dlambda_dphi_real"] + 1j * fields["dlambda_dphi_imag"])[: len(x)]
    slope, first = (mesh.vertex_volumes * density) @ direction, rightmost(solved.pencil, 1)
    perturbation, remainders = Perturbation(solved.flow, operator), []
    for size in (4e-4, 2e-4, 1e-4):
        pencil = solved.pencil.plus(perturbation.matrix(size * direction[:, None]))
        value = continued(pencil, first.values[:1], first.modes[:1])[0][0]
        remainders.append(abs(value - first.values[0] - size * slope))
    assert np.log2(np.divide(remainders[:-1], remainders[1:])) == pytest.approx([2, 2], abs=0.02)


def test_condition_numbers_and_wavemaker_against_dense_algebra(tmp_path):
    solved = benchmark("obstacle")
    result = study(spectrum, tmp_path, mesh=OBSTACLE, viscosity=1 / 175, spectrum={"count": 4})
    operator, basis = dense_system(solved.pencil)
    values, left, right = scipy.linalg.eig(operator, left=True)
    chosen = np.abs(values - result.eigenvalues()[:, None]).argmin(axis=1)
    conditions = 1 / np.abs(np.vecdot(left.T, right.T))[chosen]
    np.testing.assert_allclose(
        result.summary["cases"][0]["condition_numbers"], conditions, rtol=1e-6
    )
    sizes = [
        np.linalg.norm(solved.flow.spaces.field(v[:, chosen[0]] @ basis), axis=1)
        for v in (left, right)
    ]
    stored = read_fields(tmp_path / "case-1" / "sensitivity")["wavemaker"]
    np.testing.assert_allclose(stored, conditions[0] * sizes[0] * sizes[1], atol=1e-7)


def test_margin_and_worst_case_against_direct_solves(tmp_path):
    config = {**NEAR_HOPF, "perturbation": {"modes": 6, "sigma": 3e-4}}
    settings = {"samples": 1000, "margin_probability": 0.25}
    case = study(collocate, tmp_path, **config, collocation=settings).summary["cases"][0]
    assert case["margin"]["extrapolated"]
    solved = solve(1 / 160, mesh=OBSTACLE)
    field, first = (
        random_field(load_config(config), solved.problem),
        rightmost(solved.pencil, 1),
    )
    perturbation = Perturbation(solved.flow)

    def direct(t):
        pencil = solved.pencil.plus(perturbation.matrix(field.potential(t)))
        return continued(pencil, first.values[:1], first.modes[:1])[0][0]

    (one,) = case["sigmas"]
    assert direct(3e-4 * np.array(one["worst"]["xi"])) == pytest.approx(
        complex(*one["worst"]["eigenvalue"]), abs=1e-9
    )
    assert one["max_real"] < one["worst"]["eigenvalue"][0] < 0
    assert one["probability_method"] == "stable box"
    samples = case["margin"]["sigma"] * draw(np.random.default_rng(1), 200, 6)
    unstable = np.mean([direct(t).real > 0 for t in samples])
    assert unstable == pytest.approx(0.25, abs=2.5 * np.sqrt(0.25 * 0.75 / 200))


def test_too_few_samples_still_give_the_probability(tmp_path):
    config = {**NEAR_HOPF, "perturbation": {"modes": 6, "sigma": 1.65e-3}}
    few, many = (
        study(collocate, tmp_path / str(n), **config, collocation={"samples": n}).summary["cases"][
            0
        ]["sigmas"][0]
        for n in (100, 4_000_000)
    )
    assert (few["probability_method"], many["probability_method"]) == (
        "importance sampling",
        "sampling",
    )
    assert few["probability_unstable"] == pytest.approx(many["probability_unstable"], rel=0.25)


def test_a_low_share_is_warned_of_and_can_be_raised(tmp_path):
    usual, chosen = (
        study(
            collocate, tmp_path / name, **NEAR_HOPF, perturbation={name: value, "sigma": 1e-4}
        ).summary["cases"][0]
        for name, value in (("modes", 5), ("variance_share", 0.99))
    )
    assert "set perturbation.variance_share" in usual["warnings"][0]
    assert chosen["variance_share"] >= 0.99
    assert not chosen["warnings"]
    ratio = usual["sigmas"][0]["std_real"] / chosen["sigmas"][0]["std_real"]
    assert ratio**2 == pytest.approx(usual["variance_share"] / chosen["variance_share"], rel=0.01)


def test_many_modes_get_an_adaptive_grid_that_meets_its_tolerance(tmp_path):
    config = {**NEAR_HOPF, "perturbation": {"modes": 60, "correlation_length": 0.7, "sigma": 1e-3}}
    config["collocation"] = {"samples": 10_000, "surrogate_tolerance": 0.002}
    run("collocate", write_config(tmp_path, **config), ranks=2)
    case = load_result(tmp_path / "out").summary["cases"][0]
    assert 121 < case["nodes"] < 7321 / 2
    assert case["sigmas"][0]["surrogate_error"] < 0.002 * case["sigmas"][0]["std_real"]


def test_rounding_error_does_not_choose_the_modes_of_a_fluid_at_rest(tmp_path):
    flow = {"mesh": rectangle(nx=4, ny=4), "boundaries": walls(), "viscosity": 1}
    result = study(
        collocate,
        tmp_path,
        **flow,
        perturbation={"variance_share": 0.9},
        collocation={"samples": 100},
    )
    (case,) = result.summary["cases"]
    assert case["variance_share"] == 1
    assert case["random_field"]["variance_fraction"] > 0.95
