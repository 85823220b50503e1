"""Functions of the places of channels on the scalp: how alike their signals are, and one's signal from the others'."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legval

from eegdl.client.stamps import Array

# A channel's electrode, as a direction (right, front, up) from the head's centre; or both of a bipolar channel's.
Place = Sequence[Sequence[float]]

_REACH = 3.0  # Head radii over which the correlation of two electrodes falls by a factor of e.
_TERMS = np.arange(1, 51)
_SMOOTHING = 1e-5


def derivation(places: Sequence[Place]) -> tuple[Array, Array]:
    """All the channels' electrodes, ``(electrodes, 3)``, and each channel's sum of them, ``(channels, electrodes)``."""
    points = np.array([point for place in places for point in place], dtype=np.float64)
    owners = np.repeat(np.arange(len(places)), [len(place) for place in places])
    signs = np.where(np.diff(owners, prepend=-1), 1.0, -1.0)
    return points, (owners == np.arange(len(places))[:, None]) * signs


def usual_covariance(places: Sequence[Place]) -> Array:
    """A guess at the channels' covariance, with a mean variance of 1: near electrodes see nearly the same."""
    points, sums = derivation(places)
    covariance = sums @ np.exp(-np.linalg.norm(points[:, None] - points, axis=-1) / _REACH) @ sums.T
    return np.asarray(covariance / covariance.diagonal().mean())


def _spline(a: Array, b: Array) -> Array:
    factors = (2 * _TERMS + 1) / (4 * np.pi * (_TERMS * (_TERMS + 1.0)) ** 4)
    return np.asarray(legval(a @ b.T, [0, *factors]))


def interpolation(wanted: Sequence[Place], known: Sequence[Place]) -> Array:
    """The ``(wanted, known)`` matrix of spherical splines (Perrin et al. 1989), from some channels to others."""
    targets, target_sums = derivation(wanted)
    points, sums = derivation(known)
    levels = sums.sum(1, keepdims=True)  # A bipolar channel does not see the level that all electrodes share.
    among_known = sums @ _spline(points, points) @ sums.T + _SMOOTHING * np.eye(len(known))
    system = np.block([[among_known, levels], [levels.T, np.zeros((1, 1))]])
    between = np.hstack([target_sums @ _spline(targets, points) @ sums.T, target_sums.sum(1, keepdims=True)])
    matrix = between @ np.linalg.pinv(system)[:, :-1]
    # Splines smooth a little. A channel that is a sum of known ones, as a bipolar one may be, is taken as just that.
    _, electrodes = np.unique(np.vstack([targets, points]), axis=0, return_inverse=True)
    which = np.eye(electrodes.max() + 1)[electrodes.ravel()]
    wanted_sums, known_sums = target_sums @ which[: len(targets)], sums @ which[len(targets) :]
    exact = wanted_sums @ np.linalg.pinv(known_sums)
    is_sum = np.isclose(exact @ known_sums, wanted_sums).all(1, keepdims=True)
    return np.where(is_sum, exact, matrix)


def distance_to_nearest(wanted: Place, known: Sequence[Place]) -> float:
    """How far a channel's electrodes are from the nearest of others', at most, in head radii."""
    points, _ = derivation(known)
    return float(np.linalg.norm(np.array(wanted)[:, None] - points, axis=-1).min(1).max())
