"""The stage that a run puts first in a decoder which it has trained on aligned sessions."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from eegdl.client.alignment import Array, aligning_matrix
from eegdl.client.places import usual_covariance
from eegdl.descriptions import Signal
from eegdl.errors import InputError
from eegdl.nn.stage import Stage

_USUAL_VARIANCE = 100.0  # µV².


def guessed_covariance(signal: Signal) -> Array:
    """The covariance from which a session of any headset starts. Channels with no known places are uncorrelated."""
    return _USUAL_VARIANCE * (usual_covariance(signal.places) if signal.has_places else np.eye(len(signal.channels)))


class SessionAlignment(Stage):
    """Align a window as if its session were like the training windows. It keeps the shape ``(channels, time)``.

    A decoder has no memory. To follow a session, `eegdl.client.Session` first maps each window onto this covariance.

    Args:
        band: The frequencies in Hz at which covariances are taken.
        memory: The number of windows over which a session is followed.
        covariance: That of the training windows, or with ``cuts`` a `guessed_covariance`.
        cuts: The frequencies at which a session's band is cut into parts that are each aligned on their own.
    """

    matrix: Tensor
    _optional: ClassVar = {"cuts": None}

    def __init__(
        self,
        band: Sequence[float],
        memory: int,
        covariance: Sequence[Sequence[float]],
        cuts: Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        self.band = band
        self.memory = memory
        self.covariance = covariance
        self.cuts = cuts

    def describe(self, signal: Signal) -> Signal:
        covariance = np.array(self.covariance, dtype=np.float64)
        if covariance.shape != (len(signal.channels),) * 2:
            raise InputError(f"Its covariance is not one of {len(signal.channels)} channels.")
        self.register_buffer("matrix", torch.tensor(aligning_matrix(covariance)).float(), persistent=False)
        return signal

    def transform(self, x: Tensor) -> Tensor:
        return self.matrix.to(x.dtype) @ x

    def extra_repr(self) -> str:
        return f"band={list(self.band)}, memory={self.memory}" + ("" if self.cuts is None else f", cuts={self.cuts}")
