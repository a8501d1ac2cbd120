"""The gradient of an objective in every link's charge, from one linear solve.

With Z the differences between each pair's used paths and D the cost slopes, solve
ZᵀDᵀZ y = −Zᵀ∇F; the gradient is Z y. The system is singular but consistent. An elastic pair adds
a column for travelling at all, through one more row that stands for its demand curve.
"""

import numpy as np
from scipy import linalg, sparse

from secondbest.data.arrays import Floats, Ints
from secondbest.solvers.engine.compiled import Choices, Indices, kernel
from secondbest.solvers.engine.interior import TRACE

Columns = tuple[Ints, Indices, Floats, Floats]


@kernel
def differences(choices: Choices, flow: Floats, response: Floats, tags: Floats) -> Columns:
    """Z by columns: starts, rows, signs, and the flow at stake. `tags` are random, by link."""
    pair, first, path, start, links = choices
    most = 0
    for c in range(pair.size):
        most += (start[first[c + 1]] - start[first[c]]) * (first[c + 1] - first[c]) + 1
    column_start = np.zeros(path.size + 1, np.int64)
    rows, signs = np.empty(most, np.uint32), np.empty(most)
    balance = np.zeros(tags.size)
    seen, at_stake = np.zeros((4 * path.size + 1, 2), np.int64), np.zeros(path.size)
    columns, end = 0, 0
    for c in range(pair.size):
        base = first[c]
        for option in range(first[c], first[c + 1]):
            if flow[path[option]] > flow[path[base]]:
                base = option
        for option in range(first[c], first[c + 1]):
            if flow[path[option]] <= TRACE or (option == base and response[pair[c]] == 0):
                continue
            for i in range(start[option], start[option + 1]):
                balance[links[i]] += 1
            if option != base:
                for i in range(start[base], start[base + 1]):
                    balance[links[i]] -= 1
            tag = 0.0
            for side in (option, base):
                for i in range(start[side], start[side + 1]):
                    if balance[links[i]] != 0:
                        rows[end], signs[end] = links[i], balance[links[i]]
                        tag += signs[end] * tags[links[i]]
                        balance[links[i]] = 0
                        end += 1
            if option == base:
                rows[end], signs[end] = tags.size + pair[c], 1.0
                end += 1
            # Many pairs choose between the same two stretches of road; one column serves all.
            column = columns if option == base else _column_of(seen, int(abs(tag)), columns)
            at_stake[column] += flow[path[option]]
            if column == columns:
                columns += 1
                column_start[columns] = end
            end = column_start[columns]
    return column_start[: columns + 1], rows[:end], signs[:end], at_stake[:columns]


def link_tags(links: int) -> Floats:
    """Whole numbers small enough that their sums along a path are exact."""
    return np.random.default_rng(0).integers(1, 2**46, links).astype(float)


@kernel
def _column_of(seen: Ints, tag: int, fresh: int) -> int:
    """The column first filed under `tag` in a hash table, which is `fresh` if there is none."""
    slot = tag % len(seen)
    while seen[slot, 0] and seen[slot, 0] != tag:
        slot = (slot + 1) % len(seen)
    if not seen[slot, 0]:
        seen[slot, 0], seen[slot, 1] = tag, fresh
    return seen[slot, 1]


@kernel
def separable_gradient(
    columns: Columns, slope: Floats, objective_slope: Floats, tolerance: float, blur: float
) -> tuple[Floats, Floats]:
    """Z y by preconditioned conjugate gradients, and how readily flow leaves each link.

    The second is a lower estimate of the flow that one unit of charge moves.
    """
    start, rows, signs, at_stake = columns
    size = start.size - 1
    inverse, residual, direction = np.zeros(size), np.zeros(size), np.zeros(size)
    ridge = np.zeros(size)
    gradient, yielding, moved = np.zeros(slope.size), np.zeros(slope.size), np.zeros(slope.size)
    norm = 0.0
    for j in range(size):
        inverse[j] = ridge[j] = blur / at_stake[j]
        for i in range(start[j], start[j + 1]):
            inverse[j] += slope[rows[i]]
            residual[j] -= signs[i] * objective_slope[rows[i]]
    for j in range(size):
        inverse[j] = 1 / inverse[j] if inverse[j] > 0 else 0.0
        direction[j] = inverse[j] * residual[j]
        norm += residual[j] * direction[j]
        for i in range(start[j], start[j + 1]):
            yielding[rows[i]] = max(yielding[rows[i]], inverse[j])
    goal, image = tolerance**2 * norm, np.zeros(size)
    for _ in range(min(10 * size, 3000)):
        if norm <= goal:
            break
        for row in range(moved.size):
            moved[row] = 0.0
        for j in range(size):
            for i in range(np.uint64(start[j]), np.uint64(start[j + 1])):
                moved[rows[i]] += signs[i] * direction[j]
        curvature, length = 0.0, 0.0
        for j in range(size):
            total = ridge[j] * direction[j]
            for i in range(np.uint64(start[j]), np.uint64(start[j + 1])):
                total += signs[i] * slope[rows[i]] * moved[rows[i]]
            image[j] = total
            curvature += total * direction[j]
            length += direction[j] ** 2 / inverse[j] if inverse[j] else 0.0
        # A direction without curvature moves flow among equilibria, where no gradient exists.
        if curvature <= 1e-12 * length:
            break
        step, previous, norm = norm / curvature, norm, 0.0
        for row in range(moved.size):
            gradient[row] += step * moved[row]
        for j in range(size):
            residual[j] -= step * image[j]
            norm += inverse[j] * residual[j] ** 2
        for j in range(size):
            direction[j] = inverse[j] * residual[j] + norm / previous * direction[j]
    return gradient, yielding


def interacting_gradient(
    columns: Columns, jacobian: sparse.csr_array, objective_slope: Floats
) -> tuple[Floats, Floats]:
    """The same two vectors by dense algebra, for slopes that need not be symmetric."""
    start, rows, signs, _ = columns
    shape = (objective_slope.size, start.size - 1)
    matrix = sparse.csc_array((signs, rows.astype(np.int64), start), shape=shape)
    basis = linalg.orth(matrix.toarray())
    reaction = basis @ linalg.pinv(basis.T @ (jacobian.T @ basis), rtol=1e-11)
    return -reaction @ (basis.T @ objective_slope), (reaction * basis).sum(axis=1).clip(0)
