"""Independent component analysis as a stage."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.stats
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.descriptions import Signal
from eegdl.errors import InputError, listing
from eegdl.functional.support import centre
from eegdl.nn.stage import Stage

log = logging.getLogger(__name__)

_MOST_SAMPLES = 30_000
_WILD = 50  # Times the median size of a sample. Larger ones would each claim a component.
_PEAKED = 3.0  # The excess kurtosis from which a component's course is one of rare, large events.


class ICA(Stage):
    """Extended Infomax (Lee et al. 1999), as MNE fits it, on the fold's training windows.

    It keeps the shape ``(channels, time)``, and works best behind a high-pass filter.

    Args:
        remove_eyes: Take out the components that are strongest at an eye channel and come in rare, large events.
        sources: Give the components, the strongest first. Otherwise the channels are rebuilt from them, which changes
            nothing unless some are removed.
        eye_channels: By default, those whose names start with Fp or AF.
        seed: Of Infomax.
    """

    matrix: Tensor

    def __init__(
        self, remove_eyes: bool = True, sources: bool = False, eye_channels: Sequence[str] | None = None, seed: int = 0
    ) -> None:
        super().__init__()
        self.remove_eyes = remove_eyes
        self.sources = sources
        self.eye_channels = eye_channels
        self.seed = seed

    def describe(self, signal: Signal) -> Signal:
        frontal = [name for name in signal.channels if re.match("fp|af", name, re.IGNORECASE)]
        eyes = self.eye_channels or frontal
        has_eyes = bool(eyes) and set(eyes) <= set(signal.channels)
        if len(signal.channels) < 2 or (self.remove_eyes and not has_eyes):
            raise InputError(
                f"It needs two or more channels and, to remove the eyes, some that lie near them: Fp or AF, or those "
                f"named in eye_channels. There are {listing(signal.channels)}."
            )
        self._eyes = np.isin(signal.channels, eyes)
        self.register_buffer("matrix", torch.eye(len(signal.channels)))
        return replace(signal, channels=[f"IC{i + 1}" for i in range(len(self._eyes))]) if self.sources else signal

    def fit(self, x: Tensor, y: Tensor) -> None:
        if not (self.remove_eyes or self.sources):
            return
        samples = centre(x.double().cpu()).transpose(0, 1).flatten(1).numpy()
        stride = math.ceil(samples.shape[1] / _MOST_SAMPLES)
        samples = samples[:, ::stride]
        sizes = np.linalg.norm(samples, axis=0)
        samples = samples[:, sizes <= _WILD * np.median(sizes)]
        unmixing, mixing = _infomax(samples, self.seed)
        peaked = scipy.stats.kurtosis(unmixing @ samples, axis=1) > _PEAKED
        removed = self._eyes[np.abs(mixing).argmax(0)] & peaked & self.remove_eyes
        if self.remove_eyes:
            log.info(f"ICA took out {removed.sum()} of {len(removed)} components as those of the eyes.")
        matrix = np.eye(len(samples)) - mixing[:, removed] @ unmixing[removed]
        if self.sources:
            matrix = np.pad(unmixing * ~removed[:, None], ((0, len(samples) - len(unmixing)), (0, 0)))
        self.matrix.copy_(torch.tensor(matrix))

    def transform(self, x: Tensor) -> Tensor:
        return self.matrix.to(x.dtype) @ x


def _infomax(samples: NDArray[np.float64], seed: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """As many components as the samples have dimensions: their filters in rows, and their patterns in columns."""
    from mne.preprocessing import infomax  # Slow to import, and needed only here.

    variances, axes = np.linalg.eigh(np.cov(samples))
    kept = variances > 1e-8 * variances[-1]
    if kept.sum() < 2 or samples.shape[1] < 10 * len(samples):
        raise InputError("ICA needs two or more channels that are not flat, and ten samples for each channel.")
    whiten = axes[:, kept].T / np.sqrt(variances[kept])[:, None]
    # Judging the kurtosis at every block, as by default, would take ten times as long.
    rotation = infomax((whiten @ samples).T, extended=True, ext_blocks=30, max_iter=100, rng=seed, verbose="error")
    unmixing = rotation @ whiten
    unmixing /= (unmixing @ samples).std(1, keepdims=True)
    mixing = np.linalg.pinv(unmixing)
    order = np.argsort(-np.linalg.norm(mixing, axis=0))
    return unmixing[order], mixing[:, order]
