"""Power spectra."""

from collections.abc import Sequence

import numpy as np
import scipy.signal
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.errors import InputError, check_count
from eegdl.functional.filter_design import Band, band_name, check_band, check_bands
from eegdl.functional.precision import full_precision
from eegdl.functional.support import centre, constants, divide, in_chunks


def one_sided(length: int) -> list[Tensor]:
    """The weight of each bin of a real FFT: 2 where it stands for a negative frequency too, else 1."""
    bins = torch.arange(length // 2 + 1)
    return [1 + ((bins > 0) & (2 * bins < length)).double()]


def power(spectrum: Tensor) -> Tensor:
    return torch.addcmul(spectrum.real.square(), spectrum.imag, spectrum.imag)


def _welch_design(length: int, sfreq: float) -> list[Tensor]:
    window = torch.tensor(scipy.signal.get_window("hann", length))
    frequencies = torch.tensor(np.fft.rfftfreq(length, 1 / sfreq))
    return [frequencies, window, one_sided(length)[0] / (sfreq * window.square().sum())]


@full_precision
def welch(x: Tensor, sfreq: float, nperseg: int = 256, noverlap: int | None = None) -> tuple[Tensor, Tensor]:
    """The power spectral density by the method of Welch (1967), as ``scipy.signal.welch`` gives it by default.

    Args:
        x: Signals, ``(..., time)``.
        sfreq: The sampling rate in Hz.
        nperseg: Samples in each Hann-windowed segment, or the whole signal if that is shorter.
        noverlap: Samples that neighbouring segments share; by default half.

    Returns:
        The frequencies in Hz, and the density ``(..., frequencies)`` in the signal's unit squared per Hz.
    """
    check_count("nperseg", nperseg)
    length = min(nperseg, x.shape[-1])
    step = length - (length // 2 if noverlap is None else noverlap)
    if not 0 < step <= length:
        raise InputError(f"noverlap must be from 0 to under the segment's {length} samples, not {noverlap}.")
    frequencies, window, scale = constants(x, _welch_design, length, sfreq)

    def density(rows: Tensor) -> Tensor:
        segments = centre(rows.unfold(1, length, step))
        spectra = torch.view_as_real(torch.fft.rfft(segments * window))
        squares = spectra.square().mean(1)
        return (squares[..., 0] + squares[..., 1]) * scale

    return frequencies.clone(), in_chunks(density, x, growth=2 * length // step)


def band_bins(bands: Sequence[Band], sfreq: float, length: int) -> NDArray[np.bool_]:
    """Which bins of a segment of ``length`` samples have ``low <= f < high``: ``(frequencies, bands)``."""
    frequencies = np.fft.rfftfreq(length, 1 / sfreq) + 1e-9
    inside = []
    for band in bands:
        low, high = check_band(band, sfreq)
        inside.append((frequencies >= (low or 0)) & (frequencies < (high or np.inf)))
        if not inside[-1].any():
            raise InputError(
                f"No frequency lies in {band_name(band)}, as they are {sfreq / length:g} Hz apart. Use longer segments."
            )
    return np.stack(inside, 1)


def _band_sums(bands: tuple[Band, ...], sfreq: float, length: int) -> list[Tensor]:
    return [torch.tensor(band_bins(bands, sfreq, length) * (sfreq / length))]


@full_precision
def band_power(x: Tensor, sfreq: float, bands: Sequence[Band], nperseg: int = 256, relative: bool = False) -> Tensor:
    """The power in each band: the `welch` density summed over ``low <= f < high``, times the width of a bin.

    Args:
        x: Signals, ``(..., time)``.
        sfreq: The sampling rate in Hz.
        bands: Pairs of edges in Hz, ``None`` for an open end.
        nperseg: Samples in each of Welch's segments.
        relative: Give it as a share of the power at all frequencies.

    Returns:
        ``(..., bands)``.
    """
    check_bands(bands, sfreq)
    length = min(nperseg, x.shape[-1])
    key = tuple(check_band(band, sfreq) for band in bands)
    density = welch(x, sfreq, nperseg)[1]
    powers = density @ constants(x, _band_sums, key, sfreq, length)[0]
    return divide(powers, density.sum(-1, keepdim=True) * (sfreq / length)) if relative else powers
