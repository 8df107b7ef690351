"""Exact nearest neighbours by blocks of matrix products, which beat a k-d tree from about ten columns on."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchecg import Array, kernel

# One product is of this many queries and rows, which fits the processor's second-level cache.
BLOCK_QUERIES = 256
BLOCK_ROWS = 512
BATCH_VALUES = 2**23  # a thread takes queries of this many values, and passes once over the rows for them
TREE_LEAF_ROWS = 32


def nearest(rows: Array, queries: Array, k: int, threads: int = 1) -> tuple[Array, Array]:
    """Squared distances to each query's `k` nearest rows, ascending, and their indices.

    A single-precision product gives a lower bound on every distance. Only the rows that it cannot rule out
    are measured, in double precision, so the answer is exact. Of equally near rows, the earlier comes first.
    """
    squares = np.full((len(queries), k), np.inf)
    indices = np.zeros((len(queries), k), dtype=np.int64)
    if not len(queries):
        return squares, indices
    centre = rows.mean(axis=0, dtype=np.float64)
    scale = max(_reach(rows, centre), _reach(queries, centre)) or 1.0
    batch_size = min(math.ceil(len(queries) / threads), max(BLOCK_QUERIES, BATCH_VALUES // rows.shape[1]))

    def search(start: int) -> None:
        batch = slice(start, start + batch_size)
        _search_batch(rows, queries[batch], centre, scale, squares=squares[batch], indices=indices[batch])

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(search, range(0, len(queries), batch_size)))
    return squares, indices


def nearest_by_tree(rows: Array, queries: Array, k: int) -> tuple[Array, Array]:
    """What `nearest` returns, through a k-d tree: the faster way when very many rows search among themselves."""
    from scipy.spatial import KDTree

    tree = KDTree(rows, leafsize=TREE_LEAF_ROWS, balanced_tree=False)
    order = KDTree(queries, leafsize=TREE_LEAF_ROWS, balanced_tree=False).indices  # near queries share cached leaves
    distances = np.empty((len(queries), k + 1))
    indices = np.empty((len(queries), k + 1), dtype=np.int64)
    distances[order], indices[order] = tree.query(queries[order], k + 1)
    tied = np.isclose(distances[:, 1:], distances[:, :-1], rtol=1e-12, atol=0).any(axis=1)
    squares, indices = np.square(distances[:, :k]), indices[:, :k]
    squares[tied], indices[tied] = nearest(rows, queries[tied], k)  # the tree breaks ties in no set order
    return squares, indices


def _reach(rows: Array, centre: Array) -> float:
    """The largest distance of any value from its column's centre."""
    return float(max((rows.max(axis=0) - centre).max(), (centre - rows.min(axis=0)).max()))


def _search_batch(rows: Array, queries: Array, centre: Array, scale: float, *, squares: Array, indices: Array) -> None:
    """Fill `squares` and `indices`. In units of `scale`, |q − r|² = |q|² + (q, 1) · (−2r, |r|²)."""
    slack = 1 - 4 * (rows.shape[1] + 4) * float(np.finfo(np.float32).eps)  # covers the product's rounding
    queries = np.ascontiguousarray(queries, dtype=np.float64)
    scaled = (queries - centre) / scale
    query_norms = slack * np.einsum("ij,ij->i", scaled, scaled) - 1e-30  # the constant covers underflow
    left = np.ones((len(queries), rows.shape[1] + 1), dtype=np.float32)
    left[:, :-1] = scaled
    parts = [slice(start, start + BLOCK_QUERIES) for start in range(0, len(queries), BLOCK_QUERIES)]
    query_blocks = [(left[part], query_norms[part], queries[part], squares[part], indices[part]) for part in parts]
    products = np.empty((BLOCK_QUERIES, BLOCK_ROWS), dtype=np.float32)
    unit = scale**-2

    for offset in range(0, len(rows), BLOCK_ROWS):
        block = np.ascontiguousarray(rows[offset : offset + BLOCK_ROWS], dtype=np.float64)
        scaled = (block - centre) / scale
        right = np.empty((rows.shape[1] + 1, len(block)), dtype=np.float32)
        right[:-1] = -2 * scaled.T
        right[-1] = slack * np.einsum("ij,ij->i", scaled, scaled)
        for factors, norms, some_queries, their_squares, their_indices in query_blocks:
            is_full = len(factors) == BLOCK_QUERIES and len(block) == BLOCK_ROWS
            bounds = np.matmul(factors, right, out=products if is_full else None)
            _keep_nearest(bounds, norms, unit, some_queries, block, offset, their_squares, their_indices)


@kernel
def _keep_nearest(
    bounds: Array, norms: Array, unit: float, queries: Array, block: Array, offset: int, squares: Array, indices: Array
) -> None:
    """Insert the block's rows into each query's sorted neighbours. `unit` takes a square to the units of `bounds`."""
    last = squares.shape[1] - 1
    for q in range(len(bounds)):
        limit = np.float32(squares[q, last] * unit - norms[q])
        any_candidate = np.int32(0)
        for j in range(bounds.shape[1]):  # has no branch, so that it is vectorised
            any_candidate = np.int32(any_candidate | np.int32(bounds[q, j] <= limit))
        if not any_candidate:
            continue
        for j in range(bounds.shape[1]):
            if bounds[q, j] <= limit:
                square = 0.0
                for column in range(block.shape[1]):
                    square += (queries[q, column] - block[j, column]) ** 2
                if square < squares[q, last]:
                    place = last
                    while place and squares[q, place - 1] > square:
                        squares[q, place] = squares[q, place - 1]
                        indices[q, place] = indices[q, place - 1]
                        place -= 1
                    squares[q, place] = square
                    indices[q, place] = offset + j
                    limit = np.float32(squares[q, last] * unit - norms[q])
