"""The rounds of `mesh.adapt`, for one viscosity."""

from dataclasses import dataclass

from stabcol.records.codec import nullable

FOLDER = "adaptation"  # in the output folder: round-1.xdmf and so on


@dataclass(frozen=True, kw_only=True)
class Round:
    """One mesh."""

    unknowns: int
    eigenvalue: complex
    mesh_error: complex | None = nullable()  # λ(exact) − λ(this mesh)
    tolerance: float  # on that error; for `verdict` and for a share, on its real part
    modes: int  # that led the next mesh: the first, and those that could overtake it
    critical_value: float | None = None  # on this mesh; before the last, to first order


@dataclass(frozen=True)
class Adaptation:
    adaptation: tuple[Round, ...]
    tolerance_met: bool
