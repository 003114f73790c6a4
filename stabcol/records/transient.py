"""The runs of the interrupt experiment."""

from dataclasses import dataclass

from stabcol.records.codec import inline


@dataclass(frozen=True)
class Ending:
    stop: str
    last_step: int
    time: float
    acceleration: float
    distance: float
    mean_vorticity: float


@dataclass(frozen=True)
class GrowthFit:
    rate: float
    frequency: float
    misfit: float
    window: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Course:
    tolerance: float
    ending: Ending = inline()
    steps: int
    rejections: int
    verdict: str
    frequency: float | None
    fit: GrowthFit | None


@dataclass(frozen=True)
class SamplePoint:
    """In the random field's box."""

    xi: tuple[float, ...]
    node: int | None
    symmetry_breaking: float | None = None


@dataclass(frozen=True)
class StoredWorst:
    """The case of a collocation whose worst potential a run adds."""

    viscosity: float
    sigma: float


@dataclass(frozen=True)
class Origin:
    scale: float
    point: SamplePoint | None = inline(optional=True)
    worst: StoredWorst | None = None


@dataclass(frozen=True, kw_only=True)
class Run:
    name: str
    origin: Origin = inline()
    sigma: float | None = None
    intensity: float
    course: Course = inline()
