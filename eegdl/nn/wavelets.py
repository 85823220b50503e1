"""Stages built on wavelets."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegdl.descriptions import Description, Signal, per_band, per_channel
from eegdl.errors import InputError, listing
from eegdl.functional import morlet, soft_threshold, wavedec, waverec
from eegdl.functional.convolution import check_morlet, gain_of_taps, morlet_wavelets
from eegdl.functional.lattice import lattice_angles, lattice_bank
from eegdl.functional.spectra import power
from eegdl.functional.support import root
from eegdl.functional.wavelets import level_lengths
from eegdl.nn.parameters import Ordered, Positive, offsets
from eegdl.nn.stage import Stage


class WaveletStage(Stage):
    """The settings and the coefficients that `WaveletTransform` and `WaveletDenoise` share."""

    def __init__(
        self,
        wavelet: str = "coif4",
        level: int = 6,
        keep: Sequence[str] | None = None,
        mode: str = "symmetric",
        threshold: float | None = None,
        learnable: bool = False,
    ) -> None:
        super().__init__()
        self.wavelet = wavelet
        self.level = level
        self.mode = mode
        self.threshold = threshold
        self.learnable = learnable
        self.keep = [keep] if isinstance(keep, str) else keep
        self.linear = threshold is None

    def describe(self, signal: Signal) -> Description:
        sizes = level_lengths(signal.n_times, self.wavelet, self.level, self.mode)
        names = [f"A{self.level}", *(f"D{level}" for level in range(self.level, 0, -1))]
        keep = names if self.keep is None else self.keep
        if not keep or not set(keep) <= set(names):
            raise InputError(f"keep={list(keep)} must name levels among {listing(names)}.")
        self._sizes = dict(zip(names, sizes, strict=True))
        self._kept = [name for name in names if name in keep]
        self._shrunk = [] if self.threshold is None else [name for name in self._kept if name[0] == "D"]
        if self.threshold is not None and self._shrunk:
            self.thresholds = Positive("threshold", [self.threshold] * len(self._shrunk), self.learnable)
        if self.learnable:
            self.turns = offsets(len(lattice_angles(self.wavelet)))
        return signal

    def current_wavelet(self) -> str | Tensor:
        if not self.learnable:
            return self.wavelet
        # Turns that sum to 0 keep the wavelet's mean at 0, so that details stay free of a signal's offset.
        turns = self.turns.double() / len(self.turns)
        start = torch.tensor(lattice_angles(self.wavelet), dtype=torch.float64).to(turns.device)
        return lattice_bank(start + turns - turns.mean())

    def _levels(self, x: Tensor, wavelet: str | Tensor) -> dict[str, Tensor]:
        levels = dict(zip(self._sizes, wavedec(x, wavelet, self.level, self.mode), strict=True))
        if self._shrunk:
            for name, threshold in zip(self._shrunk, self.thresholds().to(x.dtype).unbind(), strict=True):
                levels[name] = soft_threshold(levels[name], threshold)
        return levels

    def learned(self) -> dict[str, float]:
        values = self.thresholds().tolist() if self.learnable and self._shrunk else []
        return {f"threshold of {name}": value for name, value in zip(self._shrunk, values, strict=False)}


class WaveletTransform(WaveletStage):
    """The discrete wavelet transform (Mallat 1989): ``(channels, time)`` to ``(channels, coefficients)``.

    Args:
        wavelet: A discrete wavelet of PyWavelets.
        level: The number of levels.
        keep: The levels to keep, such as ``[A6, D6]``. By default, all.
        mode: How the signal is extended past its ends.
        threshold: Shrink the details towards 0 by this much.
        learnable: Train the wavelet, which must start orthogonal and stays so, and a threshold for each level.
    """

    def describe(self, signal: Signal) -> Description:
        super().describe(signal)
        labels = []
        for level in self._kept:
            labels += [f"{level}[{i}]" for i in range(self._sizes[level])]
        return per_channel(labels, signal.channels)

    def transform(self, x: Tensor) -> Tensor:
        levels = self._levels(x, self.current_wavelet())
        return torch.cat([levels[name] for name in self._kept], -1)


class WaveletDenoise(WaveletStage):
    """The signal rebuilt from some of its wavelet coefficients (Donoho 1995). It keeps the shape ``(channels, time)``.

    Args:
        wavelet, level, keep, mode, threshold, learnable: As for `WaveletTransform`, whose coefficients it uses.
    """

    def transform(self, x: Tensor) -> Tensor:
        wavelet = self.current_wavelet()
        levels = self._levels(x, wavelet)
        kept = [level if name in self._kept else torch.zeros_like(level) for name, level in levels.items()]
        return waverec(kept, wavelet, self.mode)[..., : x.shape[-1]]


class Morlet(Stage):
    """The amplitude of the Morlet transform (Tallon-Baudry et al. 1997).

    Maps ``(channels, time)`` to ``(channels × freqs, time)``.

    Args:
        freqs: The centre frequencies in Hz.
        n_cycles: The width of all wavelets, or of each. More cycles resolve frequency better, and time worse.
        learnable: Train each wavelet's frequency and number of cycles.
    """

    def __init__(
        self, freqs: Sequence[float], n_cycles: Sequence[float] | float = 7.0, learnable: bool = False
    ) -> None:
        super().__init__()
        self.freqs = freqs
        self.n_cycles = n_cycles
        self.learnable = learnable

    def describe(self, signal: Signal) -> Signal:
        freqs, cycles = check_morlet(self.freqs, self.n_cycles, signal.sfreq)
        self._labels = [f"{frequency:g}Hz" for frequency in freqs]
        self.centres = Ordered([[frequency] for frequency in freqs], signal.sfreq / 2, self.learnable)
        self.cycles = Positive("n_cycles", cycles, self.learnable)
        return per_band(self._labels, signal)

    def transform(self, x: Tensor) -> Tensor:
        freqs = self.centres()[:, 0] if self.learnable else self.freqs
        cycles = self.cycles() if self.learnable else self.n_cycles
        return root(power(morlet(x, self.input.sfreq, freqs, cycles))).flatten(-3, -2)

    def learned(self) -> dict[str, float]:
        if not self.learnable:
            return {}
        values = {}
        for i, label in enumerate(self._labels):
            values[f"{label} frequency"] = self.centres()[i, 0].item()
            values[f"{label} cycles"] = self.cycles()[i].item()
        return values

    def _gains(self, frequencies: Tensor) -> dict[str, Tensor]:
        reach = self.input.n_times - 1
        wavelets = morlet_wavelets(self.centres()[:, 0], self.cycles(), self.input.sfreq, reach)
        gains = gain_of_taps(wavelets, frequencies / self.input.sfreq)
        return dict(zip(self._labels, gains / gains.amax(1, keepdim=True), strict=True))
