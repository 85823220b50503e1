"""Stages built on the discrete wavelet transform."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegdl._errors import InputError, listing
from eegdl.functional import wavedec, waverec
from eegdl.functional._wavelets import level_lengths
from eegdl.nn._descriptions import Description, Signal, per_channel
from eegdl.nn._stage import Stage


class _WaveletStage(Stage):
    linear = True

    def __init__(
        self, wavelet: str = "coif4", level: int = 6, keep: Sequence[str] | None = None, mode: str = "symmetric"
    ) -> None:
        super().__init__()
        self.wavelet, self.level, self.mode = wavelet, level, mode
        self.keep = [keep] if isinstance(keep, str) else keep

    def describe(self, signal: Signal) -> Description:
        sizes = level_lengths(signal.n_times, self.wavelet, self.level, self.mode)
        names = [f"A{self.level}", *(f"D{level}" for level in range(self.level, 0, -1))]
        keep = names if self.keep is None else self.keep
        if not keep or not set(keep) <= set(names):
            raise InputError(f"keep={list(keep)} must name levels among {listing(names)}.")
        self._levels = list(zip(names, sizes, strict=True))
        self._kept = [name in keep for name in names]
        return signal


class WaveletTransform(_WaveletStage):
    """The wavelet coefficients of each channel, in the levels named by ``keep`` (``A6``, ``D6``, ...; default all)."""

    def describe(self, signal: Signal) -> Description:
        super().describe(signal)
        kept = [level for level, keep in zip(self._levels, self._kept, strict=True) if keep]
        return per_channel([f"{name}[{i}]" for name, size in kept for i in range(size)], signal.channels)

    def transform(self, x: Tensor) -> Tensor:
        levels = wavedec(x, self.wavelet, self.level, self.mode)
        return torch.cat([level for level, keep in zip(levels, self._kept, strict=True) if keep], -1)


class WaveletDenoise(_WaveletStage):
    """The signal rebuilt from the wavelet levels named by ``keep`` alone."""

    def transform(self, x: Tensor) -> Tensor:
        levels = wavedec(x, self.wavelet, self.level, self.mode)
        kept = [level if keep else torch.zeros_like(level) for level, keep in zip(levels, self._kept, strict=True)]
        return waverec(kept, self.wavelet, self.mode)[..., : x.shape[-1]]
