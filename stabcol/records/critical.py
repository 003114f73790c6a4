"""Where the flow loses stability."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Solve:
    """One eigenvalue on the way. Its `method` is "search" or "follow"."""

    viscosity: float
    eigenvalue: complex
    method: str
    value: float | None = None  # of what varies
    wavenumber: float | None = None

    @property
    def place(self) -> float:
        return 1 / self.viscosity if self.value is None else self.value


@dataclass(frozen=True)
class Neutral:
    """A point of the neutral curve."""

    wavenumber: float
    value: float
    frequency: float  # Im λ


@dataclass(frozen=True)
class Onset:
    """The critical point. docs/critical.md describes the keys."""

    critical_viscosity: float
    critical_eigenvalue: complex
    critical_error: float  # relative
    bifurcation: str  # Hopf, pitchfork, imperfect pitchfork or fold
    solves: tuple[Solve, ...]
    critical_parameter: str | None = None  # the one that varies, unless that is 1/ν
    critical_value: float | None = None
    critical_side: str = "above"  # where the flow is unstable; at a fold, where there is none
    critical_slope: complex | None = None  # dλ/d value
    critical_wavenumber: float | None = None
    critical_parity: tuple[str, ...] | None = None
    critical_range: tuple[float, ...] | None = None  # of the value, that the mesh's error allows
    critical_corrected: float | None = None  # with the estimate of that error added to λ
    neutral_curve: tuple[Neutral, ...] | None = None

    @property
    def name(self) -> str:
        return self.critical_parameter or "1/ν"

    @property
    def place(self) -> float:
        return 1 / self.critical_viscosity if self.critical_value is None else self.critical_value
