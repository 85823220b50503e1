"""Which symbols were meant, when the response to a target is not known.

A flash's whitened features are noise, plus the same unknown response whenever it shows the intended symbol. With a
Gaussian prior the response can be integrated out, which gives each *reading* (a symbol for every trial) a likelihood.
That is high when the trials' differences between flashes with and without their symbol add up to a long vector, as in
the mean-difference maximisation of Sosulski and Tangermann (2023). A beam search keeps the likeliest readings, so an
unsure letter counts for little, and is put right by later ones.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from eegdl.client.stamps import Array
from eegdl.client.wording import Wording

_BEAM = 512
_TEMPER = 0.75  # The noise is stronger along the response than in other directions, and responses vary.
_PEAK = 0.35  # Seconds after the flash around which the response is expected,
_WIDTH = 0.2  # and how far around.
_SMOOTH = 0.03  # Seconds over which it is alike.
_ENERGY = 4.0  # Its expected squared length, in units of the noise.
_MOST_WEIGHED = 64  # Readings, where each needs its own prior over letters.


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
        """A trial's contrasts, from ``(flashes, symbols)`` and ``(flashes, features)``."""
        centred = lit - lit.mean(0)
        return cls(centred.T @ features, np.square(centred).sum(0))


def temper_of(trials: Sequence[Contrasts], variances: Array) -> float:
    """The power of the likelihoods that makes them about true.

    They take the flashes to be independent, with unit noise. Windows overlap, and more so the faster the flashes come.
    Most symbols are not the intended one, so the median of their contrasts shows the noise that there really is.
    """
    noises = [np.square(one.sums[one.sizes > 0]) @ variances / one.sizes[one.sizes > 0] for one in trials]
    noise = np.concatenate([[], *noises]) / variances.sum()
    return _TEMPER / max(1.0, float(np.median(noise)) if len(noise) else 1.0)


def _softmax(scores: Array) -> Array:
    weights = np.exp(scores - scores.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


class Readings:
    """The likeliest readings of some trials.

    Args:
        means, variances: The prior of the response, for each feature.
        temper: The power to which the likelihoods are taken.
        wording: The prior of the readings. By default, all are alike.
    """

    def __init__(
        self, trials: Sequence[Contrasts], means: Array, variances: Array, temper: float, wording: Wording | None = None
    ) -> None:
        self._trials = trials
        self._variances = variances
        self._temper = temper
        self._wording = wording
        self._sums = (means / variances)[None]  # For each reading, of its symbols' contrasts.
        self._size = 0.0
        self._symbols = np.zeros((1, 0), dtype=np.intp)
        self._scores = np.zeros(1)
        self._log_priors = np.zeros((1, 1))
        self.words = [wording.start if wording else ""]  # Each reading's last word so far.
        for index, trial in enumerate(trials):
            log_priors = self._log_priors + (wording.log_priors(index, self.words) if wording else 0 * trial.sizes)
            scores = self._log_likelihoods(self._sums, self._size, trial) + log_priors
            best = np.argsort(-scores, axis=None, kind="stable")[:_BEAM]
            readings, symbols = np.unravel_index(best, scores.shape)
            self._sums = self._sums[readings] + trial.sums[symbols]
            self._size += trial.sizes.mean()
            self._symbols = np.column_stack([self._symbols[readings], symbols])
            self._scores = scores[readings, symbols]
            self._log_priors = log_priors[readings, symbols, None]
            words = [self.words[reading] for reading in readings]
            self.words = wording.after(index, words, symbols) if wording else words

    def _log_likelihoods(self, sums: Array, size: float, trial: Contrasts) -> Array:
        """The tempered log-likelihood of each reading with each symbol of one more trial: ``(readings, symbols)``."""
        precisions = 1 / self._variances + (size + trial.sizes)[:, None]
        weighted = trial.sums / precisions
        lengths = np.square(sums) @ (1 / precisions).T + 2 * sums @ weighted.T + (weighted * trial.sums).sum(1)
        return 0.5 * self._temper * (lengths - np.log(precisions).sum(1))

    def posterior_of_next(self, trial: Contrasts, log_priors: Array, log_odds_of_rest: float = -np.inf) -> Array:
        """The posterior of each symbol of one more trial. What the sum lacks of 1 is that of none being attended.

        Args:
            log_priors: Of its symbols, after each reading or after all alike.
        """
        rest = Contrasts(np.zeros_like(trial.sums[:1]), np.zeros(1))
        attended = self._log_likelihoods(self._sums, self._size, trial) + log_priors
        rested = self._log_likelihoods(self._sums, self._size, rest) + log_odds_of_rest
        scores = np.hstack([attended, rested]) + self._log_priors
        return _softmax(scores.ravel()).reshape(scores.shape).sum(0)[:-1]

    def posteriors(self) -> list[Array]:
        """Each trial's posterior, given all the others. Symbols that the search dropped early get another chance."""
        count = min(_MOST_WEIGHED if self._wording else _BEAM, len(self._scores))
        return [_softmax(self._scores[:count]) @ _softmax(scores) for scores in self._alternatives(count)]

    def likeliest(self) -> list[int]:
        """Each trial's symbol in the likeliest reading. Symbols that the search dropped early get another chance."""
        return [int(scores.argmax()) for scores in self._alternatives(1)]

    def _alternatives(self, count: int) -> Iterator[Array]:
        """For each trial, the scores of so many of the likeliest readings with each symbol in that place."""
        readings = self._symbols[:count]
        for index, trial in enumerate(self._trials):
            others = self._sums[:count] - trial.sums[readings[:, index]]
            scores = self._log_likelihoods(others, self._size - trial.sizes.mean(), trial)
            yield scores + (self._wording.log_priors_within(index, readings) if self._wording else 0.0)
