"""Transient growth, resolvent gain and pseudospectra."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TransientGrowth:
    times: tuple[float, ...]
    gains: tuple[float, ...]
    errors: tuple[float, ...]
    peak_time: float
    peak_gain: float
    peak_energies: tuple[float, ...]


@dataclass(frozen=True)
class FrequencyResponse:
    """The resolvent's singular values in one family of disturbances."""

    frequencies: tuple[float, ...]
    gains: tuple[float, ...]  # the largest, at each frequency
    peak_frequency: float
    peak_gain: float
    further_gains: tuple[tuple[float, ...], ...] = ()  # the second at each frequency, the third, …
    unconverged: tuple[float, ...] = ()  # frequencies
    wavenumber: float | None = None  # None in formats 1 and 2: the first eigenvalue's family
    parity: tuple[str, ...] = ()
    is_even: bool = True  # whether −ω has the gains of ω
    eigenvalue: complex | None = None  # the family's rightmost, if the search listed one
    is_searched: bool = True  # for eigenvalues
    file: str = "resolvent"  # of the forcings and responses
    solves: int | None = None  # right-hand sides, at all frequencies together


@dataclass(frozen=True)
class Projection:
    dimensions: tuple[int, ...]
    projected_gains: tuple[tuple[float, ...], ...]  # none, unless the gains are comparable


@dataclass(frozen=True, kw_only=True)
class Nonmodal:
    growth: TransientGrowth | None = None
    resolvent: FrequencyResponse  # of the family with the largest gain
    resolvents: tuple[FrequencyResponse, ...] | None = None  # with nonmodal.wavenumbers: of each
    regions: dict[str, str] | None = None  # the expressions of `forcing` and `response`
    pseudospectra: Projection | None = None

    @property
    def by_family(self) -> tuple[FrequencyResponse, ...]:
        return self.resolvents or (self.resolvent,)
