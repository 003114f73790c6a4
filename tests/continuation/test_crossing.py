import numpy as np
import pytest

from stabcol.continuation.crossing import Axis, BranchEndsError, TrackedMode, crossing
from stabcol.core.errors import InputError, SolverError

REYNOLDS = Axis("1/ν", rises=True)


class Model:
    """Eigenvalues as formulas, on a branch that ends at `end`."""

    def __init__(self, *modes, end=np.inf):
        self.modes, self.end, self.searches = modes, end, 0

    def point(self, parameter, mode):
        value = complex(self.modes[mode](parameter))
        return TrackedMode(parameter, value, mode=mode, singular=not value.imag, noise=1e-9)

    def reach(self, parameter, near):
        if parameter > self.end:
            raise BranchEndsError(self.point(self.end * (1 - 1e-4), near.mode), 1)

    def search(self, parameter, near, rough=False):
        self.reach(parameter, near)
        self.searches += 1
        points = (self.point(parameter, mode) for mode in range(len(self.modes)))
        return sorted(points, key=lambda point: -point.growth)

    def follow(self, parameter, guess, near):
        self.reach(parameter, near)
        return self.point(parameter, near.mode)

    def fold(self, end):
        return TrackedMode(self.end, 0j)

    def confirm(self, point, enough):
        return self.search(point.parameter, point)


def find(given, *modes, axis=REYNOLDS, **options):
    return crossing(given, Model(*modes, **options), axis)[0]


@pytest.mark.parametrize("given", [[20], [99], [100], [400], [50, 300], [300, 50]])
def test_the_first_crossing_is_found_behind_other_branches(given):
    found = find(given, lambda r: -1 / r, lambda r: np.log(r / 100), lambda r: (r - 120) / 20)
    assert found.point.parameter == pytest.approx(100, rel=2e-6)
    assert found.slope == pytest.approx(0.01, rel=3e-3)
    assert found.error < 1e-6


@pytest.mark.parametrize("seed", range(40))
def test_random_modes_from_random_guesses(seed):
    rng = np.random.default_rng(seed)
    onsets, powers = rng.uniform(50, 200, 5), rng.choice([-1, -0.5, 0.5, 1, 2], 5)
    frequencies, sizes = rng.choice([0, 1j], 5), 10 ** rng.uniform(-2, 0, 5)
    modes = [
        lambda r, at=at, n=n, turn=turn, size=size: size * ((r / at) ** n - 1) / n + turn
        for at, n, turn, size in zip(onsets, powers, frequencies, sizes, strict=True)
    ]
    found = find([onsets.min() * 3 ** rng.uniform(-1, 1)], lambda r: -0.1 / r, *modes)
    assert found.point.parameter == pytest.approx(onsets.min(), rel=3e-6)
    assert found.kind == ("Hopf" if frequencies[onsets.argmin()] else "pitchfork")


def test_a_fair_guess_needs_one_search_and_its_confirmation():
    model = Model(lambda r: -1 / r, lambda r: 1 - 100 / r + 1j)
    crossing([80], model, REYNOLDS)
    assert model.searches == 2


@pytest.mark.parametrize("guess", [0.3, 1, 3])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_named_parameter_may_be_unstable_on_either_side(guess, sign):
    axis = Axis("U", rises=False, least_unit=0.1 * guess)
    found = find([guess], lambda u: sign * np.log(u / 1.2) + 1j, lambda u: -0.1, axis=axis)
    assert (found.point.parameter, found.side) == (pytest.approx(1.2, rel=2e-6), sign)


def test_a_fold_counts_only_if_no_mode_crosses_before_it():
    def turning(r):
        return -np.sqrt(100 - r)

    assert find([60], turning, end=100).kind == "fold"
    found = find([60], turning, lambda r: r - 99 + 1j, end=100)
    assert (found.kind, found.point.parameter) == ("Hopf", pytest.approx(99))


def test_a_blunt_near_miss_is_passed_with_a_warning():
    model = Model(lambda r: -np.hypot(r / 100 - 1, 0.05), lambda r: r / 300 - 1 + 1j)
    found, (warning,) = crossing([80], model, REYNOLDS)
    assert found.point.parameter == pytest.approx(300)
    assert "comes to -0.05 and turns back" in warning


def test_what_a_rough_search_missed_is_not_called_stable():
    class Rough(Model):
        def search(self, parameter, near, rough=False):
            return super().search(parameter, near)[rough:]

    model = Rough(lambda r: 0.1 - (r / 100 - 1) ** 2 * 10 + 1j, lambda r: -1 / r)
    assert crossing([101], model, REYNOLDS)[0].point.parameter == pytest.approx(90)


def test_no_crossing():
    with pytest.raises(InputError, match="is stable at both"):
        find([1, 2], lambda r: -1 / r)
    with pytest.raises(InputError, match="is unstable at both"):
        find([1, 2], lambda r: r)
    with pytest.raises(SolverError, match="stable at all"):
        find([1], lambda r: -1 / r)
    with pytest.raises(SolverError, match="without becoming neutral"):
        find([1], lambda r: r)
