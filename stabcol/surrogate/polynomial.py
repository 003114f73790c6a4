"""A sparse polynomial in many variables, evaluated at many points by matrix products."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from stabcol.core.arrays import Array
from stabcol.surrogate.distribution import polynomials
from stabcol.surrogate.grid import Key, SparseGrid

_CACHE_ENTRIES = 2**17


@dataclass(frozen=True)
class Polynomial:
    """Σ coefficient · ∏ p_degree(ξ_variable). Term 0 is the constant."""

    variables: int
    factors: Array  # (term, factor, 2): variable and degree, padded in front with degree 0
    coefficients: Array  # (term, output), complex

    @classmethod
    def interpolating(cls, grid: SparseGrid, values: Array) -> "Polynomial":
        """The Smolyak interpolant of values (node, output) at the grid's nodes."""
        coefficients = grid.coefficients(values.astype(complex))
        return cls.of_terms(grid.variables, list(grid.numbers), coefficients)

    @classmethod
    def of_terms(cls, variables: int, keys: list[Key], coefficients: Array) -> "Polynomial":
        """From each term's (variable, degree) pairs, and the coefficients (term, output)."""
        width = max(2, *map(len, keys))
        factors = np.array([((0, 0),) * (width - len(key)) + key for key in keys])
        return cls(variables, factors, coefficients)

    @cached_property
    def _plan(self) -> tuple[Array, Array, Array | sparse.csr_array]:
        """The terms as matrices, for `__call__`: singles, heads and their matrix.

        With F the values p_degree(ξ_variable), the terms in one variable are singles · F. Any other
        is a head, the product of all its factors but the last, times an entry of F. The matrix sums
        those last entries, with their coefficients, for each head and output.
        """
        features = self.factors[:, :, 1] * self.variables + self.factors[:, :, 0]
        parts = self.coefficients.real
        if self.coefficients.imag.any():
            parts = np.hstack([parts, self.coefficients.imag])
        alone = features[:, -2] == 0
        singles = np.zeros((parts.shape[1], (self.factors[:, :, 1].max() + 1) * self.variables))
        singles[:, features[alone, -1]] = parts[alone].T

        features, parts = features[~alone], parts[~alone]
        heads, head = np.unique(features[:, :-1], axis=0, return_inverse=True)
        rows = head.reshape(-1, 1) + len(heads) * np.arange(parts.shape[1])
        columns = np.broadcast_to(features[:, -1:] - self.variables, rows.shape)
        shape = (len(heads) * parts.shape[1], columns.max(initial=0) + 1)
        matrix = sparse.csr_array((parts.ravel(), (rows.ravel(), columns.ravel())), shape)
        return singles, heads, matrix.toarray() if matrix.nnz > 0.04 * np.prod(shape) else matrix

    def __call__(self, xi: Array) -> Array:
        """Values of shape (point, output) at points of shape (point, variable)."""
        singles, heads, matrix = self._plan
        degree = singles.shape[1] // self.variables - 1
        parts = np.empty((len(singles), len(xi)))
        step = max(128, _CACHE_ENTRIES // max(singles.shape[1], matrix.shape[0]))
        for start in range(0, len(xi), step):
            chunk = np.ascontiguousarray(xi[start : start + step].T)
            features = polynomials(chunk, degree).reshape(-1, chunk.shape[1])
            parts[:, start : start + step] = singles @ features
            if len(heads):
                products = reduce(np.multiply, (features[factor] for factor in heads.T))
                tails = matrix @ features[self.variables :][: matrix.shape[1]]
                tails = tails.reshape(len(parts), *products.shape)
                parts[:, start : start + step] += np.einsum("ohs,hs->os", tails, products)
        outputs = self.coefficients.shape[1]
        return (parts[:outputs] + 1j * (parts[outputs:] if len(parts) > outputs else 0)).T
