"""A mode's energy budget as rows, and what a verdict says of the boundaries that make it grow."""

from stabcol.records.energy import EnergyBudget, OpenBoundary
from stabcol.records.summary import CaseResult


def rows(value: complex, budget: EnergyBudget) -> list[list[str]]:
    terms = {"production": budget.production, "dissipation": -budget.dissipation}
    for one in budget.boundaries:
        terms |= {f"in by '{one.name}'": one.energy_in} if one.flow_in else {}
        terms |= {f"out by '{one.name}'": one.energy_out} if one.flow_out else {}
    return [[name, f"{part:+.3e}"] for name, part in (terms | {"in all": value.real}).items()]


def damped(budget: EnergyBudget) -> list[str]:
    """The sentence below those rows, if the modes were sought again."""
    if (value := budget.damped_eigenvalue) is None:
        return []
    mode = "this mode has" if budget.is_same_mode else "another mode leads, with"
    return [f"With disturbances damped on open boundaries, {mode} λ = {_number(value)}."]


def cause(case: CaseResult) -> str:
    """Why a boundary leaves the case in doubt. It follows the word 'as'."""
    place, value, budget = _dependent(case)[0]
    at = ", ".join(f"{name} = {number:.6g}" for name, number in place.items())
    claim = "depends on"
    if value.real > 0 and not budget.damped_growth and not case.is_critical:
        claim = "grows only through"
    mode = "its mode" if case.is_critical else f"the mode with λ = {_number(value)}"
    left = budget.damped_eigenvalue or 0j
    return (
        f"{f'at {at} ' * bool(at)}{mode} {claim} the condition on "
        f"{_names(budget)}: with disturbances damped there, the rightmost λ is {_number(left)}"
    )


def remedy(case: CaseResult) -> str:
    """It follows the words 'To decide it,'."""
    place, _, budget = _dependent(case)[0]
    blamed = [one for one in budget.boundaries if one.name in budget.depends_on]
    return ", and ".join(_remedy(one, varies=bool(place) or case.is_critical) for one in blamed)


def remarks(case: CaseResult) -> list[str]:
    """For a case whose verdict stands, though a mode or the statistics depend on a boundary."""
    if not _dependent(case):
        return []
    subject = "The statistics are" if case.collocation else "The first eigenvalue is"
    return [f"{subject} in doubt, as {cause(case)}. To mend that, {remedy(case)}."]


def _dependent(case: CaseResult) -> list[tuple[dict[str, float], complex, EnergyBudget]]:
    return [one for one in case.budgets if one[2].depends_on]


def _remedy(one: OpenBoundary, *, varies: bool) -> str:
    if one.role == "inlet":
        rate = f"{one.flow_in - one.flow_out:.5g}"
        at = " (its flow rate at that point)" * varies
        return f"fix the inflow with '{one.name}: {{flow_rate: {rate}}}'{at}"
    return {
        "outlet": f"lengthen the domain to put '{one.name}' at least twice as far downstream",
        "side": f"move '{one.name}' at least twice as far out, or give its velocity",
        "velocity": f"give every component of the velocity on '{one.name}'",
    }[one.role]


def _names(budget: EnergyBudget) -> str:
    return " and ".join(f"'{name}'" for name in budget.depends_on)


def _number(value: complex) -> str:
    imag = f" {'−' if value.imag < 0 else '+'} {abs(value.imag):.4g}i" if value.imag else ""
    return f"{value.real:+.3g}{imag}"
