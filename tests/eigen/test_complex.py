"""A pencil with an imaginary part, against dense linear algebra."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.linalg

from stabcol.eigen.clusters import Resolvents, choose_clusters, with_adjoints
from stabcol.eigen.gains import least_epsilon, projected_operator, resolvent_gains
from stabcol.eigen.perturbed import Follower
from stabcol.eigen.search.rightmost import rightmost
from stabcol.eigen.shift_invert import continued, smallest
from stabcol.parallel.linalg import combine
from stabcol.stepping.optimal import optimal_growth
from tests.support import dense_system, rectangle, solve, walls


@cache
def example():
    lid = solve(0.01, mesh=rectangle(nx=6, ny=5), boundaries=walls(top={"velocity": [1, 0]}))
    turning = combine(
        [lid.flow.mass, lid.flow.operators.transport(lid.state.velocity, 1)], [0.7, 0.4]
    )
    pencil = replace(lid.pencil, imaginary=(turning,))
    operator = dense_system(pencil)[0]
    return lid, pencil, operator, rightmost(pencil, 5, adjoints=5).first(5)


def ranked(operator):
    values = np.linalg.eigvals(operator)
    return values[np.argsort(-values.real)]


def test_eigenvalues():
    _, pencil, operator, found = example()
    truth = ranked(operator)
    assert truth[0].imag < 0
    np.testing.assert_allclose(found.values, truth[:5], rtol=1e-9)
    least = truth[np.argsort(np.abs(truth))[:6]]
    np.testing.assert_allclose(smallest(pencil, 6)[0], least, rtol=1e-8)
    again = continued(pencil, found.values[1:2] + 0.01, found.modes[1:2])[0]
    np.testing.assert_allclose(again, truth[1:2], rtol=1e-9)


@pytest.mark.parametrize("is_real", [True, False])
def test_adjoints_from_the_search_need_no_factorisation(is_real, monkeypatch):
    lid, pencil, _, found = example()
    if is_real:
        pencil, found = lid.pencil, rightmost(lid.pencil, 5, adjoints=5).first(5)
    fresh = with_adjoints(Resolvents(pencil), found.values, found.modes)
    monkeypatch.delattr(Resolvents, "solve")
    reused = with_adjoints(Resolvents(pencil), found.values, found.modes, found.adjoints)
    np.testing.assert_allclose(reused.left, fresh.left, atol=1e-8 * np.abs(fresh.left).max())
    np.testing.assert_allclose(reused.left @ pencil.mass(found.modes).T, np.eye(5), atol=1e-8)


def test_following_a_perturbation():
    lid, pencil, _, found = example()
    push, t = lid.flow.operators.transport(lid.state.velocity**2, 1), np.array([[0.02]])
    resolvents = Resolvents(pencil)
    leading = with_adjoints(resolvents, found.values[:1], found.modes[:1])
    clusters = choose_clusters(resolvents, leading, found.values, found.modes, [push], 0.01)
    follower = Follower(resolvents, clusters, [push], lambda t: combine([push], t))
    truth = ranked(dense_system(pencil.plus(combine([push], t[0])))[0])[0]
    ways = next(follower.by_series(t, [1])), follower.by_iteration(t, 1e-11), follower.by_slepc(t)
    for (solution,) in ways:
        assert abs(solution.entries[0] - truth) < 1e-10 < 1e-4 * abs(truth - found.values[0])


def test_gains():
    _, pencil, operator, found = example()
    identity = np.eye(len(operator))
    for frequency in (-0.8, 0, 0.8):
        truth = 1 / np.linalg.svdvals(1j * frequency * identity - operator)[-1]
        assert resolvent_gains(pencil, frequency).norms[0] == pytest.approx(truth, rel=1e-4)
    truth = np.linalg.norm(scipy.linalg.expm(0.5 * operator), 2) ** 2
    assert optimal_growth(pencil, 0.5, 0.02).gain == pytest.approx(truth, rel=1e-2)
    epsilons = least_epsilon(projected_operator(pencil, found.modes), found.values[:1].conj())
    assert epsilons[0] > 0.1  # The conjugate is no eigenvalue.
    assert least_epsilon(projected_operator(pencil, found.modes), found.values).max() < 1e-9
