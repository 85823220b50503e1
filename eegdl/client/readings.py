"""Which symbols were meant, when the response to a target is not known.

A flash's whitened features are noise, plus the same unknown response whenever it shows the intended symbol. With a
Gaussian prior the response can be integrated out, which gives each *reading* (a symbol for every trial) a likelihood.
That is high when the trials' differences between flashes with and without their symbol add up to a long vector, as in
the mean-difference maximisation of Sosulski and Tangermann (2023). A beam search keeps the likeliest readings, so an
unsure letter counts for little, and is put right by later ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from eegdl.client.stamps import Array

_BEAM = 512
_TEMPER = 0.8  # Windows overlap, and responses vary, so the likelihoods are somewhat too sure.
_PEAK = 0.35  # Seconds after the flash around which the response is expected,
_WIDTH = 0.2  # and how far around.
_SMOOTH = 0.03  # Seconds over which it is alike.
_ENERGY = 4.0  # Its expected squared length, in units of the noise.


def response_prior(times: Array, n_channels: int) -> tuple[Array, Array]:
    """The time courses, as columns, in which the response is independent; and its variance, for each and channel."""
    envelope = np.exp(-0.5 * ((times - _PEAK) / _WIDTH) ** 2)
    covariance = np.outer(envelope, envelope) * np.exp(-0.5 * ((times[:, None] - times) / _SMOOTH) ** 2)
    variances, courses = np.linalg.eigh(covariance)
    variances = np.repeat(np.maximum(variances, 1e-12), n_channels)
    return courses, variances * _ENERGY / variances.sum()


@dataclass(frozen=True)
class Contrasts:
    """All that a trial says about each of its symbols.

    Attributes:
        sums: Its flashes' features, summed with the centred indicator of the symbol: ``(symbols, features)``.
        sizes: The indicator's sum of squares, which is about how often the symbol was shown.
    """

    sums: Array
    sizes: Array

    @classmethod
    def of(cls, lit: NDArray[np.bool_], features: Array) -> Self:
        """From ``(flashes, symbols)`` and ``(flashes, features)``."""
        centred = lit - lit.mean(0)
        return cls(centred.T @ features, np.square(centred).sum(0))


def _softmax(scores: Array) -> Array:
    weights = np.exp(_TEMPER * (scores - scores.max(-1, keepdims=True)))
    return weights / weights.sum(-1, keepdims=True)


class Readings:
    """The likeliest readings of some trials.

    Args:
        means, variances: The prior of the response, for each feature.
    """

    def __init__(self, trials: Sequence[Contrasts], means: Array, variances: Array) -> None:
        self._trials = trials
        self._variances = variances
        self._sums = (means / variances)[None]  # For each reading, of its symbols' contrasts.
        self._size = 0.0
        self._symbols = np.zeros((1, 0), dtype=np.intp)
        self._scores = np.zeros(1)
        for trial in trials:
            scores = self._log_likelihoods(self._sums, self._size, trial)
            best = np.argsort(-scores, axis=None, kind="stable")[:_BEAM]
            readings, symbols = np.unravel_index(best, scores.shape)
            self._sums = self._sums[readings] + trial.sums[symbols]
            self._size += trial.sizes.mean()
            self._symbols = np.column_stack([self._symbols[readings], symbols])
            self._scores = scores[readings, symbols]

    def _log_likelihoods(self, sums: Array, size: float, trial: Contrasts) -> Array:
        """Of each reading with each symbol of one more trial: ``(readings, symbols)``."""
        precisions = 1 / self._variances + (size + trial.sizes)[:, None]
        weighted = trial.sums / precisions
        lengths = np.square(sums) @ (1 / precisions).T + 2 * sums @ weighted.T + (weighted * trial.sums).sum(1)
        return 0.5 * (lengths - np.log(precisions).sum(1))

    def posterior_of_next(self, trial: Contrasts) -> Array:
        scores = self._log_likelihoods(self._sums, self._size, trial)
        return _softmax(scores.ravel()).reshape(scores.shape).sum(0)

    def posteriors(self) -> list[Array]:
        """For each trial, given all the others. Symbols that the search dropped early get their chance again."""
        weights = _softmax(self._scores)
        posteriors = []
        for trial, symbols in zip(self._trials, self._symbols.T, strict=True):
            scores = self._log_likelihoods(self._sums - trial.sums[symbols], self._size - trial.sizes.mean(), trial)
            posteriors.append(weights @ _softmax(scores))
        return posteriors
