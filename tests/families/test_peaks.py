import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stabcol.families import peaks


def explore(curve, last):
    growth = {k: curve(k) for k in peaks.first_look(0, last, 12)}
    for _ in range(4):
        growth |= {k: curve(k) for k in peaks.next_look(growth)}
    return growth


@given(st.floats(2, 8), st.floats(15, 24), st.floats(-0.05, 0.05), st.floats(-3, 3))
def test_the_higher_of_two_humps_is_found_in_any_units(first, second, advantage, exponent):
    unit = 10.0**exponent

    def curve(k):
        logs = np.log(np.maximum(k / unit, 1e-3) / np.array([first, second]))
        return np.max([0, advantage] - np.array([1, 8]) * logs**2)

    growth = explore(curve, 25 * unit)
    assert max(growth.values()) > max(0, advantage) - 5e-4
    tops = np.sort(peaks.peaks(growth)) / unit
    np.testing.assert_allclose(tops, [first, second], rtol=0.015)
    assert len(growth) <= 28


def test_a_falling_curve_costs_little_more_than_the_first_look():
    growth = explore(lambda k: -(k**2), 10)
    assert peaks.peaks(growth) == [0]
    assert len(growth) <= 14
