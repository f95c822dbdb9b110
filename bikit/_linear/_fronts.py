"""A plan for factoring a sparse matrix as a tree of dense blocks, called fronts.

Only the pattern of the matrix is used. Eliminating a node joins its later neighbours, so a node's
boundary is its own later neighbours together with its children's boundaries.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_ONE_BLOCK = 400  # up to this size, planning costs more than it saves
_WELL_MIXED = 0.1  # a spectral gap


class Plan(NamedTuple):
    """Fronts in an order with children first.

    Each eliminates its ``own`` nodes, which then touch only its ``boundary``. The boundary lies
    inside the front ``parent``, which is -1 at a root.
    """

    own: list[np.ndarray]
    boundary: list[np.ndarray]
    parent: list[int]

    @property
    def largest(self) -> int:
        return max((own + boundary for own, boundary in self._sizes()), default=0)

    @property
    def cells(self) -> int:
        """About how many numbers the factor holds."""
        return sum(own * (own // 2 + boundary) for own, boundary in self._sizes())

    def _sizes(self) -> Iterator[tuple[int, int]]:
        return zip(map(len, self.own), map(len, self.boundary), strict=True)


def is_hopeless(matrix: sparse.csr_matrix, block: int) -> bool:
    """A quick guess that a front would have more nodes than this, for degrees of 20 and more.

    Ordering a large network takes long. The largest front has a sixth of its nodes or more if it
    falls into markets, and most of them if it is well mixed even without its hubs.
    """
    n = matrix.shape[0]
    if n > 6 * block or n < 1.3 * block:
        return n > 6 * block
    small = np.argsort(np.diff(matrix.indptr), kind="stable")[: n - block]
    links = (matrix[small][:, small] < 0).astype(float)
    part = csgraph.connected_components(links)[1]
    giant = part == np.bincount(part).argmax()
    return giant.sum() > 0.3 * block and _mixing(links[giant][:, giant]) > _WELL_MIXED


def _mixing(links: sparse.csr_matrix) -> float:
    """About the spectral gap: what one step of a random walk evens out of a smooth pattern."""
    degree = np.diff(links.indptr)
    x = np.random.default_rng(0).normal(size=len(degree))
    for _ in range(100):
        x = x + links @ x / degree
        x -= np.average(x, weights=degree)
    return 1 - x @ (links @ x) / (degree @ x**2)


def _cost(own: int, boundary: int) -> float:
    """In floating-point operations: Python's overhead, copying the block, and the arithmetic."""
    size = own + boundary
    return 1e7 + 500 * size**2 + 4 * (size**3 - boundary**3)


def _dissected(matrix: sparse.csr_matrix) -> np.ndarray:
    """Nested dissection puts last the few nodes that join markets, and so keeps the rest apart."""
    import pymetis

    links = (matrix - sparse.diags(matrix.diagonal())).tocsr()
    graph = pymetis.CSRAdjacency(links.indptr.astype(np.int64), links.indices.astype(np.int64))
    return np.array(pymetis.nested_dissection(graph)[0])


def _by_minimum_degree(matrix: sparse.csr_matrix) -> np.ndarray:
    """SciPy offers SuperLU's ordering only with a factorisation, so ask for one that drops all."""
    from scipy.sparse.linalg import spilu

    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    return np.argsort(spilu(matrix.T, drop_tol=1e9, fill_factor=1, **options).perm_c)


def plan(matrix: sparse.csr_matrix) -> Plan:
    """Order the nodes of a positive definite matrix, and group them into fronts."""
    n = matrix.shape[0]
    if n <= _ONE_BLOCK:
        return Plan([np.arange(n)], [np.arange(0)], [-1]) if n else Plan([], [], [])
    try:
        order = _dissected(matrix)
    except ImportError:  # PyMetis is optional: the extra `fast`
        order = _by_minimum_degree(matrix)
    upper = sparse.triu(matrix[order][:, order], 1, format="csr")

    later: dict[int, int] = {}  # for each front, known by its last node, the boundary as bits
    members: dict[int, list[int]] = {}
    children: list[list[int]] = [[] for _ in range(n)]
    for node in range(n):
        row = np.zeros(n, dtype=bool)
        row[upper.indices[upper.indptr[node] : upper.indptr[node + 1]]] = True
        bits = int.from_bytes(np.packbits(row, bitorder="little").tobytes(), "little")
        for child in children[node]:
            bits |= later[child] ^ (1 << node)
        later[node], members[node], width = bits, [node], bits.bit_count()
        for child in sorted(children[node], key=lambda child: -later[child].bit_count()):
            mine, theirs = len(members[node]), len(members[child])
            apart = _cost(mine, width) + _cost(theirs, later[child].bit_count())
            if _cost(mine + theirs, width) < apart:
                members[node] += members.pop(child)
                children[node].remove(child)
                children[node] += children[child]
                del later[child]
        if bits:
            children[(bits & -bits).bit_length() - 1].append(node)

    # Taking the widest child first keeps few large blocks in memory at a time.
    visits, stack = [], [(node, -1) for node, bits in later.items() if not bits]
    while stack:
        visits.append(stack.pop())
        below = sorted(children[visits[-1][0]], key=lambda child: -later[child].bit_count())
        stack += [(child, len(visits) - 1) for child in below]

    def nodes(bits: int) -> np.ndarray:
        packed = np.frombuffer(bits.to_bytes(n // 8 + 1, "little"), np.uint8)
        return order[np.flatnonzero(np.unpackbits(packed, bitorder="little"))]

    visits.reverse()
    return Plan(
        [order[members[node]] for node, _ in visits],
        [nodes(later[node]) for node, _ in visits],
        [-1 if above < 0 else len(visits) - 1 - above for _, above in visits],
    )
