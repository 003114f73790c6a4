"""The records of a steady flow: its eigenvalues, what their search ruled out, their sensitivity."""

from collections.abc import Sequence
from dataclasses import dataclass

from stabcol.records.codec import nullable


@dataclass(frozen=True)
class FlowScales:
    length: float
    speed: float
    shear: float
    rate: float

    def frequency(self, value: complex) -> float:
        """Im λ, or 0 if it lies within the residual that an eigenpair may have."""
        return value.imag if abs(value.imag) > 1e-8 * (abs(value) + self.rate) else 0.0


@dataclass(frozen=True)
class Steady:
    viscosity: float
    steady_residual: float
    scales: FlowScales
    pressure_gradient: tuple[float, ...] | None = None  # the mean, where a flow rate is fixed
    heat_fluxes: dict[str, float] | None = None  # what each boundary conducts into the fluid


@dataclass(frozen=True)
class Search:
    """What a search has ruled out."""

    complete_to: tuple[float, ...]  # per eigenvalue: the |Im λ| up to which none lies to its right
    goal: float  # the |Im λ| up to which it searched
    steps: int
    factorisations: int | None = None
    cleared: bool = True  # up to the goal, every eigenvalue with Re λ ≥ 0 is listed
    complete_from: float | None = nullable()  # and so is every one right of this real part
    proven: tuple[bool, ...] = ()  # per eigenvalue: whether it is known to have its rank
    near: complex | None = None  # the one place that was searched, if the user chose one
    # No eigenvalue has a larger |Im λ|. Formats 1 and 2 lack it: their goal was a guess.
    frequency_bound: float | None = None

    @property
    def is_limited(self) -> bool:
        """Whether an eigenvalue may lie above the frequencies that were searched."""
        return self.frequency_bound is None or self.goal < self.frequency_bound


def joint_band(searches: Sequence[Search]) -> tuple[float, float | None]:
    """The `goal` and the `frequency_bound` of several families' searches, taken as one."""
    bounds = [one.frequency_bound for one in searches if one.frequency_bound is not None]
    limits = [one.goal for one in searches if one.is_limited]
    return min(limits) if limits else max(bounds), max(bounds, default=None)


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
    """Of the first eigenvalue, with the steady flow's response included."""

    derivatives: dict[str, complex]  # by each parameter, with those derived from it following
    viscosity_derivative: complex
    force_peak: tuple[float, ...]  # where a steady force moves Re λ most
