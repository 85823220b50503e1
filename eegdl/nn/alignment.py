"""The stage that a run puts first in a decoder which it has trained on aligned sessions."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from eegdl.client.alignment import aligning_matrix
from eegdl.errors import InputError
from eegdl.nn.descriptions import Signal
from eegdl.nn.stage import Stage


class SessionAlignment(Stage):
    """Align a window as if its session were like the training windows. It keeps the shape ``(channels, time)``.

    A decoder has no memory. To follow a session, `eegdl.client.Session` first maps each window onto this covariance.

    Args:
        band: The frequencies in Hz at which covariances are taken.
        memory: The number of windows over which a session is followed.
        covariance: That of the training windows.
    """

    matrix: Tensor

    def __init__(self, band: Sequence[float], memory: int, covariance: Sequence[Sequence[float]]) -> None:
        super().__init__()
        self.band = band
        self.memory = memory
        self.covariance = covariance

    def describe(self, signal: Signal) -> Signal:
        covariance = np.array(self.covariance, dtype=np.float64)
        if covariance.shape != (len(signal.channels),) * 2:
            raise InputError(f"Its covariance is not one of {len(signal.channels)} channels.")
        self.register_buffer("matrix", torch.tensor(aligning_matrix(covariance)).float(), persistent=False)
        return signal

    def transform(self, x: Tensor) -> Tensor:
        return self.matrix.to(x.dtype) @ x

    def extra_repr(self) -> str:
        return f"band={list(self.band)}, memory={self.memory}"
