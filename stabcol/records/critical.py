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
class Landau:
    """The amplitude equation dA/dt = λA + aA² + g|A|²A at the onset, or the reason for none."""

    skipped: str | None = None
    cubic: complex = 0j  # g; of a pair of opposite waves, that of one travelling alone
    standing: complex | None = None  # of such a pair, g for each of two that are equally strong
    quadratic: float | None = None  # a, where it is not zero
    peak_speed: float = 0.0  # the disturbance's largest speed at |A| = 1
    # How the signs were weighed against the mesh's error: "split", "screened", or not at all.
    weighed: str | None = None
    refined: complex | None = None  # `cubic` on the split mesh


@dataclass(frozen=True)
class EnergyLimit:
    """Where the first disturbance can gain energy, or the reason why that is not known."""

    skipped: str | None = None
    value: float | None = None  # of what varies
    wavenumber: float | None = None
    parity: tuple[str, ...] = ()
    weight: float | None = None  # w in the energy ½ ∫ |u|² + w T²
    is_open: bool = False  # if fluid crosses a boundary freely, it holds for small disturbances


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
    criticality: str | None = None  # supercritical, subcritical or transcritical, if that is known
    landau_coefficient: complex | None = None  # g, if one number describes the onset
    landau: Landau | None = None
    energy_value: float | None = None
    energy_limit: EnergyLimit | None = None

    @property
    def name(self) -> str:
        return self.critical_parameter or "1/ν"

    @property
    def place(self) -> float:
        return 1 / self.critical_viscosity if self.critical_value is None else self.critical_value
