"""Monte Carlo statistics of surrogates, in bounded memory.

Samples come in numbered chunks, each with its own random stream. Any workers may share the chunks
out and merge their tallies: the samples are the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stabcol.core.arrays import Array
from stabcol.surrogate.distribution import draw, stream
from stabcol.surrogate.eigenvalue import Surrogate

CHUNK = 10_000


@dataclass(frozen=True)
class Tally:
    """Sums over samples of ĝ − λ, which is small, so the variance suffers no cancellation."""

    count: int = 0
    unstable: int = 0
    total: complex = 0
    squares_real: float = 0
    squares_imag: float = 0
    min_real: float = np.inf
    max_real: float = -np.inf
    max_deviation: float = 0

    @classmethod
    def of(cls, values: Array, centre: complex) -> "Tally":
        """The tally of these values of ĝ, about the unperturbed eigenvalue `centre`."""
        shifts = values - centre
        return cls(
            count=len(values),
            unstable=int(np.count_nonzero(values.real > 0)),
            total=complex(shifts.sum()),
            squares_real=float(shifts.real @ shifts.real),
            squares_imag=float(shifts.imag @ shifts.imag),
            min_real=float(values.real.min()),
            max_real=float(values.real.max()),
            max_deviation=float(np.abs(shifts).max()),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.count + other.count,
            self.unstable + other.unstable,
            self.total + other.total,
            self.squares_real + other.squares_real,
            self.squares_imag + other.squares_imag,
            min(self.min_real, other.min_real),
            max(self.max_real, other.max_real),
            max(self.max_deviation, other.max_deviation),
        )

    @property
    def mean_shift(self) -> complex:
        return self.total / self.count

    @property
    def std_real(self) -> float:
        return float(np.sqrt(max(self.squares_real / self.count - self.mean_shift.real**2, 0)))

    @property
    def std_imag(self) -> float:
        return float(np.sqrt(max(self.squares_imag / self.count - self.mean_shift.imag**2, 0)))

    @property
    def probability(self) -> float:
        """The share of samples with Re ĝ > 0."""
        return self.unstable / self.count

    @property
    def probability_error(self) -> float:
        """The standard error; Agresti and Coull's, so it is not zero when no sample is unstable."""
        adjusted = (self.unstable + 2) / (self.count + 4)
        return float(np.sqrt(adjusted * (1 - adjusted) / (self.count + 4)))


def chunk_count(samples: int) -> int:
    """How many chunks hold this many samples."""
    return -(-samples // CHUNK)


def chunk_points(seed: int, chunk: int, samples: int, variables: int) -> Array:
    """The ξ of one chunk of a run of `samples`."""
    return draw(stream(seed, "samples", chunk), CHUNK, variables)[: samples - chunk * CHUNK]


def sample(
    surrogates: Sequence[Surrogate],
    samples: int,
    seed: int,
    chunks: range,
    advance: Callable[[], None] = lambda: None,
) -> list[Tally]:
    """One tally per surrogate over these chunks. All surrogates see the same ξ."""
    tallies = [Tally()] * len(surrogates)
    for chunk in chunks:
        points = chunk_points(seed, chunk, samples, surrogates[0].variables)
        fresh = (Tally.of(s.extended(points), s.eigenvalue) for s in surrogates)
        tallies = [old + new for old, new in zip(tallies, fresh, strict=True)]
        advance()
    return tallies
