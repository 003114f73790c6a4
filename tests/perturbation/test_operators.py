import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given
from hypothesis import strategies as st

from stabcol.flow.compiler import assemble_matrix, compile_form
from stabcol.parallel.linalg import local_rows
from stabcol.perturbation.operators import Perturbation, curl, elementwise_form
from tests.support import benchmark


def rough_potential(seed):
    vertices = benchmark("obstacle").problem.mesh.vertices
    return np.random.default_rng(seed).standard_normal((len(vertices), 1))


@given(st.integers(0, 10**6))
def test_n_is_skew(seed):
    n = local_rows(Perturbation(benchmark("obstacle").flow).matrix(rough_potential(seed)).matrix)
    assert abs(n + n.T).max() < 1e-15 * abs(n).max()


def test_n_is_the_elementwise_form_with_its_facet_terms():
    flow, potential = benchmark("obstacle").flow, rough_potential(0)
    phi = fem.Function(flow.spaces.potential)
    phi.x.array[:] = potential[flow.spaces.vertices].ravel()
    arguments = ufl.TrialFunction(flow.spaces.velocity), ufl.TestFunction(flow.spaces.velocity)
    form = elementwise_form(flow.spaces.coordinates, curl(flow.spaces.coordinates, phi), *arguments)
    defined = local_rows(assemble_matrix(compile_form(form)))
    used = local_rows(Perturbation(flow).matrix(potential).expanded())
    assert abs(defined - used).max() < 1e-14 * abs(used).max()


def test_projected_delta_is_solenoidal_and_no_larger():
    solved = benchmark("obstacle")
    perturbation, potential = Perturbation(solved.flow), rough_potential(1)
    delta = perturbation.velocity(potential)
    assert np.abs(solved.flow.divergence(delta)).max() < 1e-12
    assert 0.3 < solved.flow.norm(delta) ** 2 / (15.75 * perturbation.mean_square(potential)) < 1


def test_mean_square_of_a_known_curl():
    solved = benchmark("obstacle")
    potential = solved.problem.mesh.vertices @ [[3.0], [4.0]]
    assert Perturbation(solved.flow).mean_square(potential) == pytest.approx(25)


@pytest.mark.parametrize("kind", ["skew", "jacobian"])
def test_gradient_is_the_transpose_of_assembly(kind):
    solved = benchmark("obstacle")
    perturbation, potential = Perturbation(solved.flow, kind), rough_potential(2)
    left, right = solved.pencil.random(2, 0) + 1j * solved.pencil.random(2, 1)
    expected = left @ perturbation.matrix(potential)(right)
    assert np.sum(perturbation.gradient(left, right) * potential) == pytest.approx(expected)


def test_jacobian_kind_is_the_jacobian_at_the_perturbed_velocity():
    solved = benchmark("obstacle")
    perturbation, potential = Perturbation(solved.flow, "jacobian"), 1e-2 * rough_potential(3)
    moved = solved.flow.jacobian(solved.state.velocity + perturbation.velocity(potential), 1 / 175)
    probe = solved.pencil.random(1, 0)
    perturbed = solved.pencil.plus(perturbation.matrix(potential))
    np.testing.assert_allclose(perturbed.apply(probe), moved(probe), atol=1e-13)
