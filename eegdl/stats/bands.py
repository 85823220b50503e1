"""A signal split into frequency bands, by an FFT mask or by the levels of a wavelet transform."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from eegdl.errors import InputError, check_choice
from eegdl.functional import wavedec, waverec
from eegdl.functional.filter_design import check_bands
from eegdl.functional.spectra import band_bins

METHODS = ("fft", "wavelet")


def band_levels(bands: Mapping[str, Sequence[float]], sfreq: float) -> dict[str, list[int]]:
    """Each band's levels of details: level j holds ``sfreq / 2 ** (j + 1)`` to ``sfreq / 2 ** j``.

    A band takes the levels whose geometric middle it holds or, if there is none, the nearest.
    """
    levels = np.arange(1, 21)
    by_band = {}
    middles = sfreq / 2 ** (levels + 0.5)
    for name, (low, high) in bands.items():
        inside = levels[(low <= middles) & (middles < high)].tolist()
        by_band[name] = inside or [int(levels[np.abs(np.log(middles**2 / (low * high))).argmin()])]
    return by_band


def band_signals(
    x: ArrayLike, sfreq: float, bands: Mapping[str, Sequence[float]], method: str = "fft", wavelet: str = "db8"
) -> dict[str, NDArray[np.float64]]:
    """Split a signal into named frequency bands.

    Args:
        x: Signals, ``(..., time)``.
        sfreq: The sampling rate in Hz.
        bands: Each band's edges in Hz, such as ``{"alpha": (8, 13)}``.
        method: ``fft`` keeps the frequencies from the lower edge up to the upper. ``wavelet`` rebuilds the signal from
            the levels that lie in the band at this rate, so its edges are those of octaves.
        wavelet: For that method, a discrete wavelet of PyWavelets.

    Returns:
        For each name, the band's signal, ``(..., time)``.
    """
    check_choice("method", method, METHODS)
    if not isinstance(bands, Mapping) or any(None in np.ravel(np.array(band, dtype=object)) for band in bands.values()):
        raise InputError("bands maps names to both edges in Hz, such as {alpha: [8, 13]}.")
    check_bands(list(bands.values()), sfreq)
    signal = torch.tensor(np.array(x, dtype=np.float64))
    length = signal.shape[-1]
    if method == "fft":
        spectrum = torch.fft.rfft(signal)
        masks = torch.tensor(band_bins(list(bands.values()), sfreq, length).T)
        return {name: torch.fft.irfft(spectrum * mask, length).numpy() for name, mask in zip(bands, masks, strict=True)}
    levels = band_levels(bands, sfreq)
    depth = max(map(max, levels.values()))
    coefficients = wavedec(signal, wavelet, depth)
    level_numbers = range(depth + 1, 0, -1)  # The approximation counts as one deeper than the deepest details.
    signals = {}
    for name, wanted in levels.items():
        kept = [values * (level in wanted) for level, values in zip(level_numbers, coefficients, strict=True)]
        signals[name] = waverec(kept, wavelet)[..., :length].numpy()
    return signals
