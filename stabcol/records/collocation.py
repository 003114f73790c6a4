"""The rightmost eigenvalue's statistics."""

from dataclasses import dataclass

from stabcol.records.codec import inline
from stabcol.records.energy import EnergyBudget

FIELD = "random field"  # as a source; no parameter can have this name


@dataclass(frozen=True)
class Spread:
    samples: int
    mean: complex
    std_real: float
    std_imag: float
    min_real: float
    max_real: float
    max_deviation: float
    unstable_samples: int


@dataclass(frozen=True)
class Probability:
    probability_unstable: float
    probability_error: float
    probability_method: str
    probability_range: tuple[float, ...] | None = None  # that the mesh's error allows
    probability_corrected: float | None = None  # with the estimate of that error added to λ


@dataclass(frozen=True)
class Sobol:
    first: tuple[float, ...]
    total: tuple[float, ...]


@dataclass(frozen=True)
class Worst:
    xi: tuple[float, ...]
    eigenvalue: complex  # by a full solve
    surrogate: complex
    parameters: dict[str, float] | None = None


@dataclass(frozen=True)
class Source:
    """One uncertain parameter, or the whole random field."""

    std_real: float  # with all other sources at their centres
    min_real: float  # likewise
    max_real: float
    first: float  # Sobol indices
    total: float


@dataclass(frozen=True, kw_only=True)
class AtSigma:
    sigma: float
    intensity: float
    spread: Spread = inline()
    probability: Probability = inline()
    surrogate_error: float
    node_error: float
    node_methods: dict[str, int]
    sobol: Sobol
    worst: Worst
    sources: dict[str, Source] | None = None  # with uncertain parameters


@dataclass(frozen=True)
class MarginSize:
    intensity: float
    error: float
    extrapolated: bool


@dataclass(frozen=True)
class Margin:
    probability: float
    sigma: float | None  # None if it was not found
    size: MarginSize | None = inline(optional=True)


@dataclass(frozen=True)
class FieldModes:
    correlation_length: tuple[float, ...]
    weighting: str
    theta: tuple[float, ...]
    variance_fraction: float
    error: float


@dataclass(frozen=True)
class Surveyed:
    """A search of all families, away from the central values."""

    parameters: dict[str, float]
    eigenvalue: complex  # the rightmost found
    followed: complex  # the rightmost of the branches that were followed
    complete: bool
    energy_budget: EnergyBudget | None = None  # of the rightmost, if it grows


@dataclass(frozen=True)
class Varied:
    """How the uncertain parameters were covered."""

    ranges: dict[str, tuple[float, ...]]
    nodes: int
    surveys: tuple[Surveyed, ...]
    leads: tuple[float, ...]  # for each eigenvalue in `clusters`, the share of samples it leads in
    complete: bool  # False if a mode that was not followed leads somewhere, or may


@dataclass(frozen=True)
class Collocation:
    sigmas: tuple[AtSigma, ...]
    margin: Margin
    modes: int
    nodes: int
    variance_share: float
    random_field: FieldModes | None  # None if σ is 0
    clusters: tuple[tuple[complex, ...], ...]
    varied: Varied | None = None

    @property
    def largest(self) -> AtSigma:
        return max(self.sigmas, key=lambda one: one.sigma)
