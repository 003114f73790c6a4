"""One channel in many formats, and ways to vary and to damage a file."""

import re
from functools import cache

import numpy as np
import pytest
from hypothesis import strategies as st

from stabcol.core.errors import InputError
from stabcol.mesh.build import built
from stabcol.mesh.listing import Elements, Options, from_elements
from tests.support import ROOT, dense_eigenvalues, solve

DATA = ROOT / "tests" / "data" / "meshes" / "readers"
CONDITIONS = {1: "no-slip", 2: {"velocity": ["1 - y^2", 0]}, 3: "outflow"}
SEEDS = st.integers(0, 2**32 - 1)


def channel(seed=None):
    """[0, 3] × [−1, 1] as points, triangles, edges and their labels. A seed renumbers them."""
    at = np.arange(35).reshape(7, 5)
    points = np.c_[at.ravel() // 5 / 2, at.ravel() % 5 / 2 - 1]
    a, b, c, d = (part.ravel() for part in (at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:]))
    cells = np.c_[a, b, c, a, c, d].reshape(-1, 3)
    edges = np.vstack([np.c_[s[:-1], s[1:]] for s in (at[:, 0], at[:, -1], at[0], at[-1])])
    labels = np.repeat([1, 2, 3], [12, 4, 4])
    if seed is None:
        return points, cells, edges, labels
    random = np.random.default_rng(seed)
    new, rows = random.permutation(35), random.permutation(20)
    cells = random.permuted(new[random.permutation(cells)], axis=1)
    return points[np.argsort(new)], cells, new[edges[rows]], labels[rows]


def rows(*columns):
    """Lines of text. Each argument is one column or several, or a number for all rows."""
    count = max(len(column) for column in columns if np.ndim(column))
    parts = [np.reshape(c, (count, -1)).tolist() if np.ndim(c) else [[c]] * count for c in columns]
    return "".join(
        " ".join(repr(n) for p in row for n in p) + "\n" for row in zip(*parts, strict=True)
    )


def read(reader, path, **options):
    """In this process, which is quicker than `read_mesh`."""
    options = Options(**options)
    return built(reader(path, options), options)


def outline(mesh):
    """The centres of the cells and of each part's facets, whatever their numbering."""
    parts = {p.name: mesh.facet_nodes(p.facets) for p in (*mesh.boundaries, *mesh.inner)}
    askew = [1, np.e, np.pi][: mesh.dimension]
    return {
        name: np.sort(mesh.points[nodes].mean(axis=1) @ askew)
        for name, nodes in {"": mesh.cells, **parts}.items()
    }


def assert_alike(mesh, other):
    ours, theirs = outline(mesh), outline(other)
    assert ours.keys() == theirs.keys()
    for name, centres in ours.items():
        np.testing.assert_allclose(centres, theirs[name], atol=1e-9, err_msg=name)


@cache
def _channel_mesh():
    points, cells, edges, labels = channel()
    return built(
        from_elements(points, [Elements("triangle", cells), Elements("line", edges, labels)])
    )


def assert_channel(mesh):
    assert_alike(mesh, _channel_mesh())
    assert mesh.warnings == ()


def leading(path, boundaries=CONDITIONS, **keys):
    flow = solve(1 / 50, mesh={"file": path, **keys}, boundaries=boundaries)
    return dense_eigenvalues(flow.pencil)[0]


def restyled(text, seed):
    """As bytes, with other line ends, spaces, blank lines and encoding."""
    random = np.random.default_rng(seed)
    text = re.sub(r"(?<=\d) (?=[-\d])", lambda _: random.choice([" ", "\t", "   "]), text)
    text = re.sub(r"(?<=\d)\n", lambda _: random.choice(["\n", " \n", "\n\n"]), text)
    text = text.rstrip() if random.random() < 0.5 else text
    text = text.replace("\n", random.choice(["\n", "\r\n", "\r"]))
    return text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))


def broken(text, seed):
    """With one row of numbers lost, doubled, shortened or garbled, or cut off there; its line."""
    random, lines = np.random.default_rng(seed), text.split("\n")
    n = random.choice(
        [n for n, line in enumerate(lines) if re.fullmatch(r"[-\d.]+ [-\d. ]+", line)]
    )
    words = lines[n].split()
    words[random.integers(len(words))] = random.choice(["1x", "1,5", "?", "--1", "1e999", "\0"])
    match random.integers(5):
        case 0:
            del lines[n]
        case 1:
            lines.insert(n, lines[n])
        case 2:
            lines[n] = lines[n].rpartition(" ")[0]
        case 3:
            lines[n] = " ".join(words)
        case _:
            lines[n:] = [lines[n].split()[0]]
    return "\n".join(lines), n + 1


def assert_refused_by_line(reader, path):
    with pytest.raises(InputError, match=r"line \d") as caught:
        read(reader, path)
    return int(re.search(r"line (\d+)", str(caught.value))[1])


def bent(points):
    """A quadratic map, which cells of order 2 and above follow exactly."""
    return points + 0.1 * np.roll(points, 1, axis=-1) ** 2
