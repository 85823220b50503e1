"""Choosing among stimuli, by adding up the evidence of their flashes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

_DOUBT = 1e-4  # No single flash counts as surer than this.


def pause_between_trials(interval: float) -> float:
    """The seconds with no flash that end a trial, for flashes that are ``interval`` apart."""
    return max(2.0, 4 * interval)


def shows(marker: str, symbols: Sequence[str]) -> NDArray[np.bool_]:
    """Which symbols a marker lights up: itself, those that it lists with commas, or its characters."""
    known = set(symbols)
    first = marker.partition("/")[0] or marker  # What follows a slash may be another channel of its stream.
    readings = [{marker}, set(marker.split(",")), set(marker), {first}, set(first.split(",")), set(first)]
    lit = next((reading for reading in readings if reading <= known), set())
    return np.array([symbol in lit for symbol in symbols])


def log_ratios(probabilities: ArrayLike, prior: float) -> NDArray[np.float64]:
    """How much likelier each window is as a target, from a model that expected ``prior`` of them to be."""
    p = np.clip(np.asarray(probabilities, dtype=np.float64), _DOUBT, 1 - _DOUBT)
    return np.log(p / (1 - p)) - np.log(prior / (1 - prior))


class Evidence:
    """One choice in the making. A symbol's posterior is in proportion to the likelihood ratios of its flashes."""

    def __init__(self, symbols: Sequence[str]) -> None:
        self.symbols = symbols
        self.flashes = 0
        self._sums = np.zeros(len(symbols))
        self._seen = np.zeros(len(symbols), dtype=bool)

    def add(self, lit: NDArray[np.bool_], log_ratio: float) -> None:
        self._sums += lit * log_ratio
        self._seen |= lit
        self.flashes += 1

    def best(self) -> tuple[str, float]:
        """The likeliest symbol, and its posterior."""
        posterior = 1 / np.exp(self._sums - self._sums.max()).sum()
        return self.symbols[int(self._sums.argmax())], float(posterior)

    def is_sure(self, confidence: float) -> bool:
        return bool(confidence < 1 and self._seen.all() and self.best()[1] >= confidence)
