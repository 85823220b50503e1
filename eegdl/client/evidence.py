"""Choosing among stimuli, by adding up the evidence of their flashes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegdl.client.flashes import OWN_ROWS

_DOUBT = 1e-4  # No single flash counts as surer than this.


def pause_between_trials(interval: float) -> float:
    """The seconds with no flash that end a trial, for flashes that are ``interval`` apart."""
    return max(2.0, 4 * interval)


def shows(marker: str, symbols: Sequence[str]) -> NDArray[np.bool_]:
    """Which symbols a marker lights up: itself, those that it lists with commas, or its characters."""
    known = set(symbols)
    first = marker.partition("/")[0] or marker  # What follows a slash may be another channel of its stream.
    readings = [{marker}, set(marker.split(",")), set(marker), {first}, set(first.split(",")), set(first)]
    known |= set(OWN_ROWS[-1])  # A model of the grid without that row takes the columns' other symbols.
    lit = next((reading for reading in readings if reading <= known), set())
    return np.array([symbol in lit for symbol in symbols])


def log_ratios(probabilities: ArrayLike, prior: float) -> NDArray[np.float64]:
    """How much likelier each window is as a target, from a model that expected ``prior`` of them to be."""
    p = np.clip(np.asarray(probabilities, dtype=np.float64), _DOUBT, 1 - _DOUBT)
    return np.log(p / (1 - p)) - np.log(prior / (1 - prior))


class Evidence:
    """One choice in the making. A symbol's posterior is in proportion to the likelihood ratios of its flashes.

    Args:
        log_prior: Of each symbol. By default, all are alike.
        log_odds_of_rest: The prior odds that no symbol is attended, and so no flash is a target.
    """

    def __init__(
        self, symbols: Sequence[str], log_prior: ArrayLike | None = None, log_odds_of_rest: float = -np.inf
    ) -> None:
        self.symbols = symbols
        self.flashes = 0
        even = np.full(len(symbols), -np.log(max(1, len(symbols))))
        self._sums = even if log_prior is None else np.array(log_prior, np.float64)
        self._rest = log_odds_of_rest
        self._seen = np.zeros(len(symbols), dtype=bool)

    def add(self, lit: NDArray[np.bool_], log_ratio: float) -> None:
        self._sums += lit * log_ratio
        self._seen |= lit
        self.flashes += 1

    def posterior(self, attended: bool = False) -> NDArray[np.float64]:
        """Each symbol's posterior. Unless one is known to be ``attended``, what the sum lacks of 1 is that of rest."""
        return np.exp(self._sums - np.logaddexp.reduce(self._sums, initial=-np.inf if attended else self._rest))

    def best(self) -> tuple[str, float]:
        """The likeliest symbol, and its posterior."""
        return self.symbols[int(self._sums.argmax())], float(self.posterior().max())

    def is_sure(self, confidence: float) -> bool:
        return bool(confidence < 1 and self._seen.all() and self.best()[1] >= confidence)
