import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stabcol.families import peaks


@given(st.floats(-9, 9))
def test_a_ladder_has_the_steps_that_the_verdict_states_in_any_units(exponent):
    width = 10.0**exponent
    ks = np.array(peaks.spanwise_ladder(step := peaks.first_step(width)))
    stated = step + peaks.RELATIVE_STEP * ks[:-1]
    np.testing.assert_allclose(np.diff(ks), stated, rtol=0.06)
    assert ks[0] == 0
    assert ks[-1] * width > 1e9


def test_round_an_axis_a_ladder_has_whole_numbers_and_at_first_all():
    ms = np.array(peaks.azimuthal_ladder())
    np.testing.assert_array_equal(ms[: peaks.EVERY_M + 1], np.arange(peaks.EVERY_M + 1))
    assert (ms % 1 == 0).all()
    assert (np.diff(ms) <= 1 + peaks.RELATIVE_STEP * ms[:-1]).all()


def test_peaks_include_the_ends_and_leave_out_damped_families():
    growth = {0: -1, 1: -2, 2: 0, 3: -3, 4: -np.inf, 5: -np.inf}
    assert peaks.peaks(growth) == [2, 0]
