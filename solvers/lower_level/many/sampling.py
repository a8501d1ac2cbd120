"""Uniform samples of a projected polytope by hit-and-run, and the mean of a correlated series.

Ban, Ferris and Tang, "Risk-Neutral Second Best Toll Pricing", section 3.3, with two repairs: the
walk stays on the true affine hull, and it runs in the space whose measure is wanted.
"""

import numpy as np
from scipy import linalg, signal

from secondbest.data import limits
from secondbest.data.arrays import Flags, Floats
from secondbest.solvers.engine.compiled import kernel
from secondbest.solvers.lower_level.many.projection import ProjectedPolytope

# The draws for one evaluation within a search, unless the user sets another number.
SEARCH_SAMPLE = 2000
_PILOTS = 3
_PILOT_SIZE = 400
# An outer polytope is close enough for a search once so many samples in a row are inside.
_CLEAN_RUN = 40


def sample(
    projection: ProjectedPolytope,
    count: int | None,
    seed: list[int],
    *,
    boxed: bool,
    check_all: bool,
) -> Floats:
    """Draw samples of the polytope, by rows and in the model's units.

    The walk runs in an outer polytope: the affine hull within the variables' bounds, and every
    plane that an LP has found. If the polytope is `boxed`, the two are the same. Otherwise samples
    outside it yield more planes, and with `check_all` each is tested, so that rejection makes the
    rest exactly uniform. Equal seeds give common random numbers for nearby polytopes.
    """
    limits.require_sample_within(count or 0, projection.scale.size, "flows that can vary")
    basis, vertices = projection.hull(np.random.default_rng(0))
    if not len(basis):
        return np.zeros((1, projection.scale.size))
    walk = _Walk(projection, basis, vertices, seed)
    exact = boxed or len(basis) == 1
    for _ in range(_PILOTS):
        walk.adapt(walk.run(_PILOT_SIZE))
    while not exact and walk.tighten(walk.run(_CLEAN_RUN * 10)[::10]).sum() < _CLEAN_RUN:
        walk.adapt(walk.run(_PILOT_SIZE))
    # Without a count, take as many as about a second allows.
    points = walk.run(count or (max(200_000 // len(basis) ** 2, 10_000) if exact else 4000))
    if check_all and not exact:
        points = points[walk.tighten(points)]
    return points @ basis / projection.scale


def mean_and_error(series: Floats) -> tuple[float, float]:
    """Return a series' mean and its standard error.

    The error allows for autocorrelation, by the initial positive sequence of Geyer, "Practical
    Markov chain Monte Carlo" (1992).
    """
    centred = series - series.mean()
    covariance = signal.correlate(centred, centred)[series.size - 1 :] / series.size
    pairs = covariance[: series.size // 2 * 2].reshape(-1, 2).sum(axis=1)
    positive = pairs[: np.argmax(np.append(pairs, 0) <= 0)]
    variance = max(2 * positive.sum() - covariance[0], covariance[0])
    return float(series.mean()), float(np.sqrt(variance / series.size))


class _Walk:
    """Hit-and-run in the hull's coordinates, within rows · point ≤ limits."""

    def __init__(
        self, projection: ProjectedPolytope, basis: Floats, vertices: Floats, seed: list[int]
    ) -> None:
        self._projection, self._basis, self._seed = projection, basis, seed
        self._moving = abs(basis).max(axis=0) > 1e-9
        self._rows = np.vstack([basis.T[self._moving], -basis.T[self._moving]])
        self._limits = np.concatenate(
            [projection.upper[self._moving], -projection.lower[self._moving]]
        )
        corners = vertices @ basis.T
        if len(basis) == 1:
            self._rows = np.array([[1.0], [-1.0]])
            self._limits = np.array([corners.max(), -corners.min()])
        self._centre, self._shape = corners.mean(axis=0), np.eye(len(basis))

    def run(self, count: int) -> Floats:
        """Take `count` samples, in directions that do not depend on the choice of basis."""
        dimension = len(self._basis)
        steps, burn_in = min(dimension, 25), 20 + dimension
        first, second = (np.random.default_rng([*self._seed, n]) for n in range(2))
        turn = self._basis[:, self._moving].T @ self._shape
        point, points = self._centre.copy(), []
        # Drawn in blocks, so that memory does not grow with the number of steps.
        for done in range(0, count + burn_in, 2000):
            self._projection.budget.check()
            drawn = steps * min(2000, count + burn_in - done)
            directions = first.normal(size=(drawn, len(turn))) @ turn
            slopes = directions @ self._rows.T
            slack = np.maximum(self._limits - self._rows @ point, 0)
            points.append(
                _hit_and_run(point, slack, directions, slopes, second.random(drawn), steps)
            )
        return np.concatenate(points)[burn_in:]

    def adapt(self, points: Floats) -> None:
        """Draw directions to match the shape of the polytope, or a thin one would mix slowly."""
        values, vectors = linalg.eigh(np.atleast_2d(np.cov(points.T)))
        self._shape = vectors * np.sqrt(np.maximum(values, 1e-12 * values.max())) @ vectors.T

    def tighten(self, points: Floats) -> Flags:
        """Mark the points that are in the polytope. Each that is not adds a plane."""
        inside = np.zeros(len(points), dtype=bool)
        for n, point in enumerate(points):
            if (self._rows @ point > self._limits + 1e-9).any():
                continue
            if (plane := self._projection.separate(point @ self._basis)) is None:
                inside[n] = True
            else:
                self._rows = np.vstack([self._rows, self._basis @ plane[0]])
                self._limits = np.append(self._limits, plane[1])
        return inside


@kernel
def _hit_and_run(
    point: Floats, slack: Floats, directions: Floats, slopes: Floats, shares: Floats, steps: int
) -> Floats:
    """Move `point` in place along each direction, and keep every `steps`-th position."""
    kept = np.empty((shares.size // steps, point.size))
    for n in range(shares.size):
        back, ahead = -np.inf, np.inf
        for row in range(slack.size):
            slope = slopes[n, row]
            if slope > 0:
                ahead = min(ahead, slack[row] / slope)
            elif slope < 0:
                back = max(back, slack[row] / slope)
        length = back + shares[n] * (ahead - back)
        for row in range(slack.size):
            slack[row] = max(slack[row] - length * slopes[n, row], 0.0)
        for i in range(point.size):
            point[i] += length * directions[n, i]
            kept[n // steps, i] = point[i]
    return kept
