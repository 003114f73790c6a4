import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stabcol.stepping.outcome import fit_growth, judge

EVEN, RUNAWAY = np.full(600, 0.1), np.geomspace(0.1, 1e13, 100)
NOISE = np.random.default_rng(0).standard_normal(600)
T = np.cumsum(EVEN)


@pytest.mark.parametrize(
    ("dts", "signal", "verdict"),
    [
        (RUNAWAY, np.full(100, 1e-12), "same steady state"),
        (RUNAWAY, np.full(100, 0.4), "another steady state"),
        (EVEN, np.exp(-T / 2), "same steady state"),
        (EVEN, 0.3 * np.sin(2.2 * T), "periodic"),
        (EVEN, 3e-5 * NOISE, "noise"),
        (EVEN, 0.02 * np.sin(2.2 * T), "noise"),
        (EVEN / 2, 0.3 * np.sin(1.1 * T), "periodic"),
        (3000 * EVEN, 0.1 * np.sin(T), "noise"),
        (np.r_[RUNAWAY, 1e10], np.full(101, 0.4), "another steady state"),
        (EVEN, 0.3 * NOISE, "undecided"),
        (EVEN, 0.01 * np.exp(T / 20) * np.sin(2.2 * T), "undecided"),
        (EVEN, 1e-5 * np.exp(T / 100), "undecided"),
        (EVEN[:5], NOISE[:5], "undecided"),
    ],
)
def test_verdicts(dts, signal, verdict):
    outcome = judge(np.cumsum(dts), dts, np.abs(signal), signal, tolerance=3e-5, time_scale=1)
    assert outcome.verdict == verdict
    assert outcome.frequency == (pytest.approx(2.2, rel=1e-4) if verdict == "periodic" else None)


@given(st.floats(0.01, 0.1), st.sampled_from([-1, 1]), st.sampled_from([0, 0.9, 2.3]))
def test_fit_sees_past_a_faster_mode_and_uneven_steps(size, sign, frequency):
    times = np.cumsum(0.1 + 0.03 * np.sin(np.arange(600) / 7))
    signal = 1e-7 * (np.exp(sign * size * times) * np.cos(frequency * times + 1) + np.exp(-times))
    fit = fit_growth(times, signal, floor=1e-12, ceiling=1e-3)
    assert (fit.rate, fit.frequency) == pytest.approx((sign * size, frequency), rel=1e-3)


def test_noise_has_no_fit():
    assert fit_growth(T, 1e-6 * NOISE, floor=1e-12, ceiling=1e-3) is None
