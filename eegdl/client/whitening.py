"""Flashes as features in which the background EEG is white noise. No label is needed to find them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegdl.client.layout import Layout
from eegdl.client.stamps import Array

_RATE = 32.0  # Hz.
_LOW_PASS = 14.0  # Hz.
_KERNEL = 0.2  # Seconds that the low-pass reaches each way.
_END = 0.8  # Seconds after the flash.
_ORDER = 4  # The earlier samples from which the background is predicted.
_CLIP = 4.0  # Robust standard deviations at which samples are softly clipped.
_RIDGE = 0.03
_TAILS = 20.0  # Degrees of freedom of the Student's t by which loud moments count for less.
_BATCH = 256


def unlabelled_layout(channels: tuple[str, ...], sfreq: float) -> Layout:
    """The windows to cut where no model asks for its own."""
    before = round((_ORDER / _RATE + _KERNEL) * sfreq)
    n_times = before + round((_END + _KERNEL) * sfreq)
    return Layout(channels, sfreq, -before / sfreq, n_times, (before / sfreq, _KERNEL), spares_channels=True)


class Downsampler:
    """Low-passes a window of any layout, and samples it at a low rate: ``(time, channels)``.

    Attributes:
        times: Those of the samples that are left after whitening, in seconds from the flash.
    """

    def __init__(self, layout: Layout) -> None:
        given = layout.tmin + np.arange(layout.n_times) / layout.sfreq
        wanted = np.arange(-_ORDER, round(_END * _RATE)) / _RATE
        wanted = wanted[(wanted >= given[0]) & (wanted <= given[-1])]
        lags = wanted[:, None] - given
        taper = np.cos(np.pi / 2 * np.clip(lags / _KERNEL, -1, 1)) ** 2
        kernels = np.sinc(2 * _LOW_PASS * lags) * taper
        # Each row sums to 0, which takes the window's mean out.
        self._matrix = kernels / kernels.sum(1, keepdims=True) - 1 / layout.n_times
        self.times = wanted[_ORDER:]

    def __call__(self, x: Array) -> Array:
        return self._matrix @ (x - x[:, :1]).T


class Whitener:
    """What a vector autoregression of the background cannot predict, at unit variance.

    It does the work of a block-Toeplitz covariance, at a cost that stays small with many channels. The usual response
    to any flash is taken out.

    Args:
        windows: From a `Downsampler`, ``(flashes, time, channels)``.
    """

    def __init__(self, windows: Array) -> None:
        n_channels = windows.shape[-1]
        self._mean = np.median(windows, 0)
        spreads = 1.4826 * np.median(np.abs(windows - self._mean), (0, 1))
        self._spreads = np.where(spreads > 1e-6 * spreads.max(), spreads, np.inf)  # A flat channel gives zeros.
        moments = np.zeros(((_ORDER + 1) * n_channels,) * 2)
        for start in range(0, len(windows), _BATCH):
            lagged = self._lagged(windows[start : start + _BATCH]).reshape(-1, len(moments))
            moments += lagged.T @ lagged
        covariance = moments / (len(windows) * (windows.shape[1] - _ORDER)) + _RIDGE * np.eye(len(moments))
        self._filter = np.linalg.inv(np.linalg.cholesky(covariance))[-n_channels:].T
        self._spread = 1.0
        self._spread = float(self(windows[:: 1 + len(windows) // (4 * _BATCH)]).std()) or 1.0

    def _lagged(self, windows: Array) -> Array:
        clipped = _CLIP * np.tanh((windows - self._mean) / (_CLIP * self._spreads))
        lagged = sliding_window_view(clipped, _ORDER + 1, axis=1).swapaxes(2, 3)
        return lagged.reshape(*lagged.shape[:2], -1)

    def __call__(self, windows: Array) -> Array:
        """Whiten ``(flashes, time, channels)``. The first samples of each window are used up."""
        white = self._lagged(windows) @ self._filter
        weights = (_TAILS + white.shape[-1]) / (_TAILS + np.square(white).sum(-1, keepdims=True))
        return white * weights / self._spread
