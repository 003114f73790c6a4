"""The boxes cover the region, and none is cleared by sampling alone."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from stabcol.eigen.search.bounds import Bounds
from stabcol.eigen.search.boxes import Boxes
from stabcol.eigen.search.exclusion import Evidence, _least_log_product

quickly = settings(max_examples=40, deadline=None, derandomize=True)
seeds = st.integers(0, 10**6)


def holding(boxes, points):
    return boxes._near(np.array([points]), 1e-9 * abs(points)).any()


@quickly
@given(seeds, st.booleans())
def test_the_boxes_cover_the_region(seed, signed):
    generator = np.random.default_rng(seed)
    bounds, edge = Bounds(*10 ** generator.uniform(-3, 6, 2)), -(10 ** generator.uniform(-3, 3))
    boxes = Boxes.right_of(edge, bounds, 1.0, signed=signed)
    across, up = np.minimum(10 ** generator.uniform(-7, 1, (2, 40)), 1)
    up *= generator.choice([-1, 1], 40) if signed else 1
    for point in edge + across * (bounds.growth - edge) + 1j * up * bounds.frequency:
        assert holding(boxes, point)


@quickly
@given(seeds)
def test_the_bound_on_a_disc_holds_at_each_of_its_points(seed):
    generator = np.random.default_rng(seed)
    roots, gaps = (generator.standard_normal((n, 2)) @ [1, 1j] for n in (8, 30))
    radii = 10 ** generator.uniform(-3, 0.5, 30)
    least = _least_log_product(0.3 * roots, np.zeros(0), gaps, radii)
    unit_disc = np.outer([0.3, 0.7, 1], np.exp(2j * np.pi * np.arange(100) / 100)).ravel()
    images = 1 / (gaps[:, None] + radii[:, None] * unit_disc)
    sampled = np.log(np.abs(images[..., None] - 0.3 * roots)).sum(axis=2).min(axis=1)
    assert (least <= sampled + 1e-10).all()
    assert np.median(sampled - least) < 0.5


@quickly
@given(seeds)
def test_a_tiny_hole_in_the_bound_leaves_its_box_open(seed):
    """The polynomial is huge everywhere but within 1e-20 of its root."""
    root = complex(*np.random.default_rng(seed).uniform(0.01, 3, 2))
    image = 1 / (5 - root)
    evidence = Evidence(5, np.array([[image], [1e-30]]), np.array([image]), np.ones(1), 100, 1.0)
    left = Boxes.right_of(0, Bounds(4, 4), 1.0, signed=False).left_by(evidence)
    assert holding(left, root)
    assert len(left) <= 4


@quickly
@given(seeds)
def test_asking_for_some_open_boxes_finds_one_whenever_there_is_one(seed):
    generator = np.random.default_rng(seed)
    images = 1 / (5 - generator.uniform(-3, 0.3, 6) - 1j * generator.uniform(0, 4, 6))
    hessenberg = np.eye(7, 6) * images + np.eye(7, 6, -1) * 10 ** generator.uniform(-4, -1.5)
    evidence = Evidence(5, hessenberg, images, np.ones(6), 100, 1.0)
    boxes = Boxes.right_of(0, Bounds(4, 4), 1.0, signed=False)
    every = boxes.left_by(evidence).between(1, 3)
    some = boxes.left_by(evidence, some_of=lambda fine: fine.between(1, 3))
    assert bool(len(some)) == bool(len(every))
    assert set(some.starts) <= set(every.starts)


@quickly
@given(seeds)
def test_the_bound_at_a_point_is_that_of_a_vanishing_disc(seed):
    generator = np.random.default_rng(seed)
    roots, gaps = (generator.standard_normal((n, 2)) @ [1, 1j] for n in (8, 30))
    spared = generator.random(8)
    point, disc = (_least_log_product(roots, spared, gaps, np.full(30, r)) for r in (0, 1e-13))
    np.testing.assert_allclose(point, disc, atol=1e-8)
