"""Exact nearest neighbours by blocks of matrix products, which beat a k-d tree from about ten columns on."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_matrix
from sklearn.base import BaseEstimator

from benchecg import Array, kernel
from benchecg_classifiers.adapter import Scored

QUERIES, BLOCK = 256, 512  # a block of products fits the processor's second-level cache


@dataclass
class NearestNeighbours(Scored):
    """A fold with fewer rows than `n_neighbors` uses them all. Of equally near rows, the earlier wins."""

    n_neighbors: int = 5
    weights: str = "uniform"
    threads: int = 1

    def fit(self, rows: Array, labels: Array) -> Self:
        if self.n_neighbors < 1:
            raise ValueError("n_neighbors must be 1 or more")
        self.classes_, self.codes_ = np.unique(labels, return_inverse=True)
        self.rows_ = np.ascontiguousarray(rows, dtype=np.float64)
        return self

    def scores(self, rows: Array) -> Array:
        squares, found = nearest(self.rows_, rows, min(self.n_neighbors, len(self.rows_)), self.threads)
        weights = np.ones_like(squares)
        if self.weights == "distance":
            weights = np.where(squares[:, :1] == 0, squares == 0, 1 / np.sqrt(np.where(squares == 0, 1, squares)))
        votes = np.zeros((len(rows), len(self.classes_)))
        np.add.at(votes, (np.arange(len(rows))[:, None], self.codes_[found]), weights)
        shares: Array = votes / votes.sum(axis=1, keepdims=True)
        return shares


class NeighbourSearch(BaseEstimator):  # type: ignore[misc]
    """The part of scikit-learn's `NearestNeighbors` that imbalanced-learn's samplers use."""

    def __init__(self, n_neighbors: int = 5, n_jobs: int | None = None) -> None:
        self.n_neighbors = n_neighbors
        self.n_jobs = n_jobs

    def fit(self, X: Array, y: object = None) -> Self:
        self.rows_ = np.ascontiguousarray(X, dtype=np.float64)
        return self

    def kneighbors(self, X: Array, return_distance: bool = True) -> Array | tuple[Array, Array]:
        squares, indices = nearest(self.rows_, X, self.n_neighbors)
        return (np.sqrt(squares), indices) if return_distance else indices

    def kneighbors_graph(self, X: Array) -> csr_matrix:
        indices = nearest(self.rows_, X, self.n_neighbors)[1].ravel()
        row_starts = np.arange(len(X) + 1) * self.n_neighbors
        return csr_matrix((np.ones(len(indices)), indices, row_starts), shape=(len(X), len(self.rows_)))


def nearest(rows: Array, queries: Array, k: int, threads: int = 1) -> tuple[Array, Array]:
    """Squared distances to each query's `k` nearest rows, ascending, and their indices.

    A single-precision product gives a lower bound on every distance. Only the rows that it cannot rule out
    are measured, in double precision, so the answer is exact.
    """
    rows, queries = (np.ascontiguousarray(matrix, dtype=np.float64) for matrix in (rows, queries))
    centre = rows.mean(axis=0)
    scale = max(float(np.abs(rows - centre).max()), float(np.abs(queries - centre).max(initial=0))) or 1.0
    slack = 1 - 4 * (rows.shape[1] + 4) * float(np.finfo(np.float32).eps)  # covers the product's rounding
    centred = (rows - centre) / scale
    right = np.column_stack([-2 * centred, slack * np.square(centred).sum(axis=1)]).astype(np.float32)
    blocks = [np.ascontiguousarray(right[start : start + BLOCK].T) for start in range(0, len(rows), BLOCK)]
    squares, found = np.full((len(queries), k), np.inf), np.zeros((len(queries), k), dtype=np.int64)

    def search(first: int) -> None:
        chunk = slice(first, first + QUERIES)
        asked = (queries[chunk] - centre) / scale
        left = np.column_stack([asked, np.ones(len(asked))]).astype(np.float32)
        norms, products = (slack * np.square(asked).sum(axis=1) - 1e-30, np.empty((len(asked), BLOCK), np.float32))
        for number, block in enumerate(blocks):
            bounds = np.matmul(left, block, out=products if block.shape[1] == BLOCK else None)
            _keep_nearest(bounds, norms, scale**-2, queries[chunk], rows, number * BLOCK, squares[chunk], found[chunk])

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(search, range(0, len(queries), QUERIES)))
    return squares, found


@kernel
def _keep_nearest(
    bounds: Array, norms: Array, unit: float, queries: Array, rows: Array, offset: int, squares: Array, found: Array
) -> None:
    last = squares.shape[1] - 1
    for q in range(len(bounds)):
        limit = np.float32(squares[q, last] * unit - norms[q])
        hopeful = np.int32(0)
        for j in range(bounds.shape[1]):
            hopeful = np.int32(hopeful | np.int32(bounds[q, j] <= limit))
        if not hopeful:
            continue
        for j in range(bounds.shape[1]):
            if bounds[q, j] <= limit:
                square = 0.0
                for column in range(rows.shape[1]):
                    square += (queries[q, column] - rows[offset + j, column]) ** 2
                if square < squares[q, last]:
                    place = last
                    while place and squares[q, place - 1] > square:
                        squares[q, place], found[q, place] = squares[q, place - 1], found[q, place - 1]
                        place -= 1
                    squares[q, place], found[q, place] = square, offset + j
                    limit = np.float32(squares[q, last] * unit - norms[q])
