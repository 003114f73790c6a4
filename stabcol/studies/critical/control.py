"""The quantity that `critical` varies: 1/ν, or a named parameter."""

from dataclasses import dataclass

from stabcol.config import Config
from stabcol.config.parameters import behind
from stabcol.continuation.crossing import Axis
from stabcol.core.errors import InputError
from stabcol.core.expressions import known_as
from stabcol.flow.model import Flow
from stabcol.job.findings import listed
from stabcol.job.variation import Variant, Variation


@dataclass(frozen=True)
class Control:
    """What varies, and where to begin."""

    name: str | None  # None for 1/ν
    given: tuple[float, ...]  # a guess, or a bracket
    rises: bool = True  # whether it is a Reynolds number, or like one
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, config: Config) -> "Control":
        """Raises InputError if the config gives no guess to step from."""
        viscosities, settings = list(dict.fromkeys(config.viscosity)), config.critical
        ties = _ties(config)
        # Where a force of 2/Re goes with a viscosity of 1/Re, the one cannot vary alone.
        word = settings.parameter or (ties[0] if len(ties) == len(viscosities) == 1 else None)
        if word is None:
            if len(viscosities) > 2:
                raise InputError("viscosity: give one value as a guess, or two as a bracket.")
            warning = (
                f"Only the viscosity was varied: elsewhere {listed(ties or [''])} did not change. "
                "To vary a parameter throughout, name it as critical.parameter."
            )
            given = tuple(1 / viscosity for viscosity in viscosities)
            return cls(None, given, warnings=(warning,) if ties else ())
        name = known_as(word, config.parameters) or word
        if len(viscosities) > 1:
            raise InputError(f"viscosity: give one value, since `critical` varies {name}.")
        given = tuple(settings.bracket or [config.values[name]])
        if not any(given):
            raise InputError(
                f"parameters.{name}: a guess of 0 gives no size to step by. Give another value, "
                "or a critical.bracket."
            )
        here, more = (config.at({name: share * max(given)}).viscosity[0] for share in (1, 1.001))
        return cls(
            name, given, rises=min(given) > 0 and more < here and name not in config.reach.mesh
        )

    @property
    def axis(self) -> Axis:
        least_unit = 0 if self.rises else 0.1 * max(map(abs, self.given))
        return Axis(self.name or "1/ν", self.rises, least_unit)

    def variant(self, variation: Variation, value: float) -> tuple[Variant, float]:
        """The flow at this value, and its viscosity."""
        if self.name is None:
            return variation.central, 1 / value
        variant = variation.at({self.name: value})
        return variant, variant.config.viscosity[0]

    def flow(self, variation: Variation, value: float) -> tuple[Flow, float]:
        variant, viscosity = self.variant(variation, value)
        return variant.flow, viscosity


def _ties(config: Config) -> list[str]:
    """The viscosity's parameters, if each of them also acts on something else."""
    reach, parameters = config.reach, config.parameters
    own = [
        name for name in sorted(reach.viscosity) if not behind(parameters, parameters[name].texts)
    ]
    return own if set(own) <= reach.conditions | reach.mesh else []
