"""The random numbers of an epoch. They depend on its number alone, so a resumed epoch draws what it did before."""

import numpy as np

from eegdl.data.windows import Rows


def epoch_seed(seed: int, epoch: int) -> int:
    """An epoch's seed for torch's generator, from which dropout and augmentation draw."""
    return seed + 7919 * (epoch + 1)


def epoch_order(seed: int, epoch: int, n_windows: int) -> Rows:
    """The order in which the training windows are served."""
    return np.random.default_rng([seed, epoch + 1]).permutation(n_windows)
