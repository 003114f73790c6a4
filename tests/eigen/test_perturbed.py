from functools import cache

import numpy as np
import pytest

from stabcol.eigen.clusters import Resolvents, choose_clusters, with_adjoints
from stabcol.eigen.perturbed import Follower
from stabcol.eigen.search.rightmost import rightmost
from stabcol.perturbation.covariance import Covariance
from stabcol.perturbation.field import karhunen_loeve
from stabcol.perturbation.operators import Perturbation
from stabcol.surrogate.eigenvalue import rightmost_of
from stabcol.surrogate.grid import SparseGrid, total_level
from tests.support import PAPER_SIGMA, benchmark

FLOWS = ["step", "obstacle"]


@cache
def parts(geometry):
    solved = benchmark(geometry)
    vertices = solved.problem.mesh.vertices
    field = karhunen_loeve(vertices, Covariance(vertices, np.array([2.0, 2.0]), "gaussian"))
    perturbation = Perturbation(solved.flow)
    operators = [perturbation.matrix(field.mode(j)) for j in range(len(field))]
    spectrum = rightmost(solved.pencil, 6, repeated=False)
    return (
        Resolvents(solved.pencil),
        spectrum,
        operators,
        lambda t: perturbation.matrix(field.potential(t)),
    )


def follower(geometry, sigma):
    resolvents, spectrum, operators, assemble = parts(geometry)
    leading = with_adjoints(resolvents, spectrum.values[:1], spectrum.modes[:1])
    clusters = choose_clusters(
        resolvents, leading, spectrum.values, spectrum.modes, operators, sigma
    )
    nodes = SparseGrid(len(operators), total_level(len(operators), 2)).coordinates()
    return Follower(resolvents, clusters, operators, assemble), nodes


def values(of, solutions):
    return rightmost_of(np.array([s.entries for s in solutions]), tuple(map(len, of.clusters)))


@pytest.mark.parametrize("geometry", FLOWS)
def test_series_estimate_bounds_its_error_at_every_node(geometry):
    following, nodes = follower(geometry, PAPER_SIGMA)
    sigmas = PAPER_SIGMA * np.array([1, 5, 25])
    worst = []
    for sigma, series in zip(
        sigmas, zip(*following.by_series(nodes, sigmas), strict=True), strict=True
    ):
        truth = values(following, list(following.by_iteration(sigma * nodes, 2e-12)))
        errors = np.abs(values(following, series) - truth)
        assert (errors <= [solution.error for solution in series]).all()
        worst.append(errors.max())
    assert worst[0] < 1e-12
    assert np.log(worst[2] / worst[1]) / np.log(5) == pytest.approx(5, abs=0.4)


@pytest.mark.parametrize("geometry", FLOWS)
def test_iteration_meets_its_bound_against_slepc(geometry):
    following, nodes = follower(geometry, 10 * PAPER_SIGMA)
    points = 10 * PAPER_SIGMA * nodes[:: len(nodes) // 6]
    truth = values(following, list(following.by_slepc(points)))
    for tolerance in (1e-6, 1e-10):
        solutions = list(following.by_iteration(points, tolerance))
        assert {solution.method for solution in solutions} == {"iteration"}
        assert (np.abs(values(following, solutions) - truth) <= [s.error for s in solutions]).all()


def test_rivals_are_followed_only_when_they_can_overtake():
    assert [len(c) for c in follower("step", PAPER_SIGMA)[0].clusters] == [1]
    assert sum(len(c) for c in follower("step", 100 * PAPER_SIGMA)[0].clusters) > 1


@pytest.mark.parametrize("geometry", FLOWS)
def test_at_large_sigma_the_followed_value_is_what_a_fresh_search_finds(geometry):
    following, nodes = follower(geometry, 100 * PAPER_SIGMA)
    points = 100 * PAPER_SIGMA * nodes[7 :: len(nodes) // 3]
    found = values(following, list(following.by_iteration(points, 1e-10)))
    for t, value in zip(points, found, strict=True):
        pencil = benchmark(geometry).pencil.plus(parts(geometry)[3](t))
        assert abs(rightmost(pencil, 1, repeated=False).values[0] - value) < 1e-9


def test_a_cluster_of_unequal_eigenvalues_agrees_across_methods():
    resolvents, spectrum, operators, assemble = parts("step")
    cluster = with_adjoints(resolvents, spectrum.values[:3], spectrum.modes[:3])
    following = Follower(resolvents, [cluster], operators, assemble)
    nodes = 3 * (np.eye(19)[:4] - np.eye(19)[3:7])
    series = [row[0] for row in following.by_series(nodes, [PAPER_SIGMA])]
    iterated = following.by_iteration(PAPER_SIGMA * nodes, 1e-10)
    for fast, slow, direct in zip(
        series, iterated, following.by_slepc(PAPER_SIGMA * nodes), strict=True
    ):
        np.testing.assert_allclose(slow.entries, direct.entries, atol=1e-10)
        assert np.abs(fast.entries - direct.entries).max() < min(fast.error, 1e-7)
