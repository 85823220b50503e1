"""The mean sign of each pair's lag, in one pass."""

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled, over_items

Array = NDArray[np.float32]


@compiled
def _average(z: Array, means: Array) -> None:
    n, length = z.shape[2:]
    zero = np.float32(0)
    one = np.float32(1)
    for item in range(len(z)):
        for i in range(n):
            for j in range(i + 1, n):
                total = zero
                for t in range(length):
                    lag = z[item, 1, i, t] * z[item, 0, j, t] - z[item, 0, i, t] * z[item, 1, j, t]
                    total += (one if lag > 0 else zero) - (one if lag < 0 else zero)
                means[item, 0, i, j] = total / length


def forward(z: Tensor) -> Tensor:
    means = z.new_zeros(len(z), 1, z.shape[2], z.shape[2])
    over_items(_average, [z, means])
    return means


def backward(z: Tensor, means: Tensor, gradient: Tensor) -> None:
    """The gradient, which is left to torch, whose ``tanh`` is vectorised."""
