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
    found = {}
    middles = sfreq / 2 ** (levels + 0.5)
    for name, (low, high) in bands.items():
        inside = levels[(low <= middles) & (middles < high)].tolist()
        found[name] = inside or [int(levels[np.abs(np.log(middles**2 / (low * high))).argmin()])]
    return found


def band_signals(
    x: ArrayLike, sfreq: float, bands: Mapping[str, Sequence[float]], method: str = "fft", wavelet: str = "db8"
) -> dict[str, NDArray[np.float64]]:
    """Each named band of ``(..., time)``, such as ``{"alpha": (8, 13)}``.

    Args:
        method: ``fft`` keeps the frequencies from the lower edge up to the upper. ``wavelet`` rebuilds the signal from
            the levels that lie in the band at this rate, so its edges are those of octaves.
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
    parts = wavedec(signal, wavelet, depth)
    return {
        name: waverec([part * (depth + 1 - i in own) for i, part in enumerate(parts)], wavelet)[..., :length].numpy()
        for name, own in levels.items()
    }
