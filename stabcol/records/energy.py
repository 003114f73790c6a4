"""A mode's energy budget, and whether its growth survives damping on the open boundaries."""

from dataclasses import dataclass

from stabcol.records.doubt import MeshDoubt


@dataclass(frozen=True)
class OpenBoundary:
    """A boundary on which a disturbance γ need not vanish. U is the steady flow, and ‖γ‖ = 1."""

    name: str
    role: str  # inlet, outlet, side, or velocity if U·n is given and another component is free
    flow_in: float  # ∫ |U·n| where fluid enters; round an axis, over the whole ring
    flow_out: float
    energy_in: float  # −½ ∫ (U·n) |γ|² where fluid enters
    energy_out: float  # the same where it leaves, and so never positive
    wavemaker: float  # the largest |γ| |adjoint| on it, over the largest anywhere


@dataclass(frozen=True)
class EnergyBudget:
    """Re λ = production − dissipation + Σ (energy_in + energy_out), for the first mode."""

    production: float
    dissipation: float
    boundaries: tuple[OpenBoundary, ...] = ()
    # The rest is set only if the modes were sought again with disturbances damped on boundaries.
    damped_eigenvalue: complex | None = None  # the rightmost then
    is_same_mode: bool = True  # whether that is still the first mode's
    depends_on: tuple[str, ...] = ()  # those boundaries, if they make the first mode's growth
    mesh_doubt: MeshDoubt | None = None  # of `damped_eigenvalue`, if it is another growing mode's

    @property
    def damped_growth(self) -> complex | None:
        """An eigenvalue that grows in spite of the boundaries that the first mode depends on."""
        value = self.damped_eigenvalue
        return value if self.depends_on and value is not None and value.real > 0 else None
