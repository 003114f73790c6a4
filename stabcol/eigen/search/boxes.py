"""The part of the complex plane that a search must clear, cut into boxes. Nothing is collective.

The boxes are the units in which work is planned. Their size limits no claim: a box is cleared only
once discs that cover all of it are (exclusion.py).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.search.bounds import Bounds
from stabcol.eigen.search.exclusion import SAME, Evidence

TIE = 1e-3  # times the rate: eigenvalues this near the last one wanted are listed with it
_FINEST, _GROWTH = 0.01, 0.04  # a box's height: times the rate, and times its frequency
_COLUMNS = np.array([0, 0.04, 0.25, 1, 4])  # their sides, right of the edge, times the rate
_CREDIBLE = 1e-3  # a Ritz value with a smaller residual leaves its box open, whatever the bound
_MOST_SPLITS = 14
_MOST_PIECES = 200  # of one box at a time

type Choice = Callable[[Boxes], Boxes]


@dataclass(frozen=True)
class Boxes:
    """Each by its lower left and its upper right corner."""

    starts: Array
    ends: Array

    @classmethod
    def right_of(cls, edge: float, bounds: Bounds, rate: float, *, signed: bool) -> Self:
        """All between the edge and the bounds; at negative frequencies only if `signed`.

        Rows grow with their frequency, and reach about as far to the right as they are high.
        Squares of doubling size fill the wedge that this leaves.
        """
        scale = rate * _FINEST / _GROWTH
        count = int(np.log1p(bounds.frequency / scale) / _GROWTH) + 1
        levels = scale * np.expm1(_GROWTH * np.arange(count + 1))
        sides = np.maximum(levels[1:, None] / 4, rate) * _COLUMNS
        starts, ends = sides[:, :-1] + 1j * levels[:-1, None], sides[:, 1:] + 1j * levels[1:, None]
        doublings = np.log2(max((bounds.growth - edge) / (_COLUMNS[-1] * rate), 1))
        sizes = _COLUMNS[-1] * rate * 2.0 ** np.arange(np.ceil(doublings))
        starts = np.r_[starts.ravel(), sizes, sizes * (1 + 1j)] + edge
        ends = np.r_[ends.ravel(), sizes * (2 + 1j), sizes * (2 + 2j)] + edge
        ends = ends.real + 1j * np.minimum(ends.imag, levels[-1])
        upper = cls(starts, ends)[(starts.real <= bounds.growth) & (starts.imag < levels[-1])]
        starts, ends = upper.starts, upper.ends
        if signed:
            lower = starts.real - 1j * ends.imag, ends.real - 1j * starts.imag
            return cls(np.r_[lower[0], starts], np.r_[lower[1], ends])
        # Rounding may put a real eigenvalue a little below the axis.
        return cls(starts - 10j * SAME * rate * (starts.imag == 0), ends)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: Array | slice) -> "Boxes":
        return Boxes(self.starts[chosen], self.ends[chosen])

    @property
    def points(self) -> Array:
        """The middle of each one's left side, where it is hardest to clear."""
        return self.starts.real + 0.5j * (self.starts.imag + self.ends.imag)

    @property
    def frequencies(self) -> Array:
        """The least |Im λ| in each."""
        return np.maximum(np.maximum(self.starts.imag, -self.ends.imag), 0)

    @property
    def lowest(self) -> float:
        """The least |Im λ| in any of them."""
        return float(self.frequencies.min(initial=np.inf))

    def between(self, low: float, high: float) -> "Boxes":
        """Those that reach into this range of frequencies."""
        return self[(self.ends.imag > low) & (self.starts.imag < high)]

    def beyond(self, distance: float) -> Array:
        """Whether each lies at least this high, or this far right of the axis."""
        return np.maximum(self.frequencies, self.starts.real) >= distance

    def leftmost(self) -> "Boxes":
        """One for each frequency, in rising order."""
        ordered = self[np.argsort(self.starts.real, kind="stable")]
        return ordered[np.unique(ordered.starts.imag, return_index=True)[1]]

    def thinned(self) -> "Boxes":
        """Some two dozen of the leftmost, spread over the frequencies: enough for a forecast."""
        rows = self.leftmost()
        return rows[np.unique(np.linspace(0, len(rows) - 1, 24).round().astype(int))]

    def left_by(
        self, evidence: Evidence, *, copies: bool = False, some_of: Choice | None = None
    ) -> "Boxes":
        """Those that may still hold an unknown eigenvalue, or with `copies` a known one again.

        With `some_of`, only among those that it chooses, and only the ones most plainly open. That
        is far cheaper, and is empty only if all the chosen are cleared.
        """
        if not len(self):
            return self
        # Where a pole has had to come nearer than a box is high, later plans need smaller boxes.
        boxes, ahead = self, abs(evidence.pole.real - self.starts.real.min())
        for _ in range(3):
            heights = (boxes.ends - boxes.starts).imag
            is_coarse = heights > max(ahead / 2, 2 * _FINEST * evidence.rate)
            if (is_coarse := is_coarse & boxes._near(np.array([evidence.pole]), 3 * ahead)).any():
                fine, rest = boxes[is_coarse]._split()[0], boxes[~is_coarse]
                boxes = Boxes(np.r_[rest.starts, fine.starts], np.r_[rest.ends, fine.ends])
        boxes = some_of(boxes) if some_of else boxes
        return boxes[boxes._are_open(evidence, copies, some=bool(some_of))]

    def _are_open(self, evidence: Evidence, copies: bool, *, some: bool) -> Array:
        """Each box is split until every piece's disc is cleared, or one point is not.

        If `some` will do, this stops as soon as any box is known to stay open.
        """
        credible = evidence.values[~evidence.recorded & (evidence.residuals < _CREDIBLE)]
        is_open = self._near(credible, SAME * evidence.rate)
        if copies:
            is_open |= self._near(evidence.first_found, TIE * evidence.rate)
        owners = np.flatnonzero(~is_open)
        pieces = self[owners]
        for _ in range(_MOST_SPLITS):
            # Discs are in vain if the bound fails at a single point.
            is_open[owners[~evidence.excludes(pieces.points)]] = True
            if some and is_open.any():
                return is_open
            pieces, owners = pieces[~is_open[owners]], owners[~is_open[owners]]
            centres, diagonals = (pieces.starts + pieces.ends) / 2, pieces.ends - pieces.starts
            failed = ~evidence.excludes(centres, np.abs(diagonals) / 2)
            pieces, owners = pieces[failed], owners[failed]
            is_open |= np.bincount(owners, minlength=len(self)) > _MOST_PIECES
            pieces, parents = pieces[hopeful := ~is_open[owners]]._split()
            if not len(owners := owners[hopeful][parents]):
                break
        is_open[owners] = True
        return is_open

    def _split(self) -> tuple["Boxes", Array]:
        """Each in four, across its long side if it has one; and each piece's box."""
        diagonals = (self.ends - self.starts)[:, None]
        aspects, quarters = diagonals.real / diagonals.imag, np.arange(4)
        columns = np.where(aspects > 2, 4, np.where(aspects < 0.5, 1, 2))
        widths, heights = diagonals.real / columns, diagonals.imag * columns / 4
        starts = self.starts[:, None] + quarters % columns * widths
        starts = starts + 1j * (quarters // columns) * heights
        pieces = Boxes(starts.ravel(), (starts + widths + 1j * heights).ravel())
        return pieces, np.repeat(np.arange(len(self)), 4)

    def _near(self, points: Array, distance: float) -> Array:
        """Whether each box comes this near to any of the points."""
        starts, ends = self.starts[:, None], self.ends[:, None]
        nearest = np.clip(points.real, starts.real, ends.real)
        nearest = nearest + 1j * np.clip(points.imag, starts.imag, ends.imag)
        return (np.abs(nearest - points) < distance).any(axis=1)
