"""What a result says of its search: what was ruled out, and what was not."""

from stabcol.records.spectrum import Search
from stabcol.records.summary import Summary


def search_scope(summary: Summary) -> list[str]:
    """Sentences to follow the verdict, if less than the whole right half-plane was searched."""
    families = [one for case in summary.cases for one in case.families or [case]]
    limited = [one.listing.search for one in families if one.listing.search.is_limited]
    if not limited:
        return []
    search = min(limited, key=lambda one: one.goal)
    if search.near is not None:
        return [
            f"Only the place near {_place(search.near)} was searched: to search everywhere, remove "
            "spectrum.near."
        ]
    reach = f"Only frequencies up to {search.goal:.3g} were searched"
    if search.frequency_bound is None:
        return [f"{reach}, by an earlier release: to search them all, run the study again."]
    return [
        f"{reach}, and modes may have up to {search.frequency_bound:.3g}: to search them all, "
        "remove spectrum.max_frequency."
    ]


def searched(search: Search) -> list[str]:
    """Sentences to follow the list of eigenvalues."""
    if search.near is not None:
        place = _place(search.near)
        return [f"These are the nearest found to λ = {place}. Others may lie further right."]
    top = search.complete_to[0]
    sentences = [f"No mode grows faster than the first {_up_to(top, search)}."] if top else []
    if not all(search.proven):
        sentences.append("A rank marked ? is not proven: others may lie to its right.")
        if search.cleared:
            sentences.append(f"None of those has Re λ ≥ 0, {_up_to(search.goal, search)}.")
    if top or search.cleared:
        sentences.append("A run of the search misses a given mode with a probability below 1e-4.")
    return [" ".join(sentences)]


def _up_to(frequency: float, search: Search) -> str:
    is_all = search.frequency_bound is not None and frequency >= search.frequency_bound
    return "at any frequency" if is_all else f"at frequencies up to {frequency:.3g}"


def _place(value: complex) -> str:
    return f"{value.real:g} {'−' if value.imag < 0 else '+'} {abs(value.imag):g}i"
