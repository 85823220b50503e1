"""The random numbers of an epoch. They depend on its number alone, so a resumed epoch draws what it did before."""

import numpy as np

from eegdl.data.windows import Rows


def epoch_seed(seed: int, epoch: int) -> int:
    """An epoch's seed for torch's generator, from which dropout and augmentation draw."""
    return seed + 7919 * (epoch + 1)


def epoch_order(seed: int, epoch: int, n_windows: int, run_length: int = 1) -> Rows:
    """The order in which the training windows are served, in runs of so many that follow each other."""
    rng = np.random.default_rng([seed, epoch + 1])
    if run_length == 1:
        return rng.permutation(n_windows)
    runs = (np.arange(n_windows) + rng.integers(run_length)) // run_length
    return np.argsort(rng.permutation(runs[-1] + 1)[runs], kind="stable")
