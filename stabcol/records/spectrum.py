"""The steady flow and its eigenvalues.

The first eigenvalue's derivatives, with the steady flow's response included.
"""

from dataclasses import dataclass

from stabcol.records.codec import nullable


@dataclass(frozen=True)
class FlowScales:
    length: float
    speed: float
    shear: float
    rate: float


@dataclass(frozen=True)
class Steady:
    viscosity: float
    steady_residual: float
    scales: FlowScales


@dataclass(frozen=True)
class Search:
    """What a search has ruled out."""

    complete_to: tuple[float, ...]  # per eigenvalue: the |Im λ| up to which none lies to its right
    goal: float
    steps: int
    factorisations: int | None = None
    cleared: bool = True  # up to the goal, every eigenvalue with Re λ ≥ 0 is listed
    complete_from: float | None = nullable()  # and so is every one right of this real part
    proven: tuple[bool, ...] = ()  # per eigenvalue: whether it is known to have its rank
    near: complex | None = None  # the one place that was searched, if the user chose one


@dataclass(frozen=True)
class Listing:
    eigenvalues: tuple[complex, ...]  # rightmost first
    residuals: tuple[float, ...]
    search: Search


@dataclass(frozen=True)
class Sensitivity:
    condition_numbers: tuple[float, ...]
    wavemaker_peaks: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Smallest:
    smallest: tuple[complex, ...]
    smallest_residuals: tuple[float, ...]


@dataclass(frozen=True)
class Derivatives:
    derivatives: dict[str, complex]  # by each parameter, with those derived from it following
    viscosity_derivative: complex
    force_peak: tuple[float, ...]  # where a steady force moves Re λ most
