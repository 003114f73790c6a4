"""What a result says of its search: what was ruled out, and what was not."""

from stabcol.records.spectrum import Search


def only_near(search: Search) -> list[str]:
    if search.near is None:
        return []
    return [
        f"Only the place near {_place(search.near)} was searched: to search everywhere, remove "
        "spectrum.near."
    ]


def searched(search: Search) -> list[str]:
    """Sentences to follow the list of eigenvalues."""
    if search.near is not None:
        return [
            f"These are the nearest to λ = {_place(search.near)}. Others may lie further right."
        ]
    first = f"No mode grows faster than the first at frequencies up to {search.complete_to[0]:.3g}."
    sentences = [first] if search.complete_to[0] else []
    if not all(search.proven):
        sentences.append("A rank marked ? is not proven: others may lie to its right.")
        if search.cleared:
            sentences.append(f"None of those has Re λ ≥ 0, at frequencies up to {search.goal:.3g}.")
    return [" ".join(sentences)]


def _place(value: complex) -> str:
    return f"{value.real:g} {'−' if value.imag < 0 else '+'} {abs(value.imag):g}i"
