"""The key `mesh.adapt`. docs/adaptation.md describes it."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from stabcol.config.values import Section, Whole
from stabcol.core.errors import InputError
from stabcol.core.expressions import number

VERDICT = "verdict"
_SMALLEST = 1e-14
_SMALLEST_SHARE = 1e-4  # percent; `critical` locates the point no better on any one mesh
_FORMS = "Give a tolerance on λ such as 1e-4, the word verdict, or for `critical` a share: 0.1%."


def _tolerance(value: Any) -> float | str:
    if (text := str(value).strip()).lower() == VERDICT:
        return VERDICT
    is_share = text.endswith("%")
    try:
        size = number(text.removesuffix("%"))
    except (InputError, ValueError):
        raise ValueError(f"'{text}' is no tolerance. {_FORMS}") from None
    if size <= 0:
        raise ValueError(f"the tolerance must be above 0. {_FORMS} To keep the mesh, remove it.")
    if size < (least := _SMALLEST_SHARE if is_share else _SMALLEST):
        raise ValueError(f"{text} is below rounding. Give at least {least:g}{'%' * is_share}.")
    return f"{size!r}%" if is_share else size


class AdaptConfig(Section):
    tolerance: Annotated[float | str, BeforeValidator(_tolerance)]
    max_unknowns: Annotated[Whole, Field(ge=1)] = 300_000

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, data: Any) -> Any:
        return data if isinstance(data, dict | cls) else {"tolerance": data}

    @property
    def share(self) -> float | None:
        """Of the critical value, if the tolerance is one."""
        text = str(self.tolerance)
        return float(text[:-1]) / 100 if text.endswith("%") else None

    @property
    def goal(self) -> str:
        """In words, to follow 'until'."""
        if self.tolerance == VERDICT:
            return "its error leaves the sign of Re λ decided"
        if self.share:
            return f"its error in the critical value is below {100 * self.share:g} %"
        return f"its error in the first eigenvalue is below {self.tolerance:g}"
