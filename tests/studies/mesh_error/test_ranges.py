"""Probabilities against those of a linear eigenvalue, which are known exactly."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import truncnorm

from stabcol.records.collocation import AtSigma, Probability, Sobol, Spread, Worst
from stabcol.records.doubt import Estimate, MeshDoubt
from stabcol.studies.mesh_error.ranges import with_range
from stabcol.surrogate.eigenvalue import Surrogate


@dataclass(frozen=True)
class Line:
    """Stands for the polynomial: λ = centre + ξ."""

    centre: float
    variables: int = 1

    def __call__(self, points):
        return self.centre + points + 0j


def exact(centre):
    return truncnorm(-3, 3).sf(-centre)


def ranged(centre, error, **doubts):
    spread = Spread(10**6, centre, 1, 0, centre - 3, centre + 3, 3, round(1e6 * exact(centre)))
    one = AtSigma(
        sigma=1, intensity=1, spread=spread, probability=Probability(exact(centre), 0, "sampling"),
        surrogate_error=0, node_error=0, node_methods={}, sobol=Sobol((1,), (1,)),
        worst=Worst((3,), centre + 3, centre + 3),
    )  # fmt: skip
    estimate = None if error is None else Estimate(error, 0, 0, 0, 1, (0, 0))
    surrogate = Surrogate(1, 1, centre, (1,), Line(centre))
    return with_range(one, surrogate, MeshDoubt(estimate=estimate, **doubts), 0).probability


@pytest.mark.parametrize(
    ("centre", "error"),
    [
        (-1, 0.2),
        (-1, -0.2),
        (0.5, 1e-6),
        (-1, 5),
        (-4, 0.1),
        (-4, 0.9),
        (3.5, -1),
        (-3.002, 0.0011),
    ],
)
def test_the_range_and_the_corrected_probability(centre, error):
    probability = ranged(centre, error)
    low, high = probability.probability_range
    shifts = np.array([min(-error, 2 * error), error, max(-error, 2 * error)])
    assert [low, probability.probability_corrected, high] == pytest.approx(
        exact(centre + shifts), rel=0.06, abs=1e-12
    )
    assert low <= probability.probability_unstable <= high


def test_a_failure_or_a_rival_allows_anything_and_no_estimate_gives_no_range():
    assert ranged(-4, None, failure="lost").probability_range == (0, 1)
    assert ranged(-4, 0.1, rival=1j).probability_range == (0, 1)
    assert ranged(-4, None, skipped="too large").probability_range is None
