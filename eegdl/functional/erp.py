"""Twenty features of an event-related potential."""

import numpy as np
import torch
from torch import Tensor

from eegdl.errors import InputError
from eegdl.functional.precision import full_precision
from eegdl.functional.spectra import one_sided, power
from eegdl.functional.support import centre, constants, divide, root, with_gradient_of

ERP_FEATURES = (
    *("mean", "variance", "energy", "peak", "peak_abs", "peak_mean", "latency", "latency_abs", "lar", "lar_abs"),
    *("par", "nar", "tar", "atar", "taar", "zc", "pse", "median_freq", "mean_freq", "mode_freq"),
)
_LATE = (300.0, 600.0)  # Milliseconds, both ends included.
_SHARPNESS = 8.0  # Of the smooth stand-ins, per root mean square of what they look at.


def late_span(n_times: int, sfreq: float, tmin: float) -> slice:
    """The samples from 300 to 600 ms."""
    times = 1000 * (tmin + np.arange(n_times) / sfreq)
    inside = np.flatnonzero((times > _LATE[0] - 1e-6) & (times < _LATE[1] + 1e-6))
    if len(inside) < 2:
        raise InputError(
            f"The ERP features look at 300 to 600 ms, but the signal runs from {times[0]:g} to {times[-1]:g} ms."
        )
    return slice(int(inside[0]), int(inside[-1]) + 1)


def _axes(n_times: int, sfreq: float, tmin: float) -> list[Tensor]:
    times = 1000 * (tmin + np.arange(n_times) / sfreq)
    frequencies = np.fft.rfftfreq(n_times, 1 / sfreq)
    return [torch.tensor(times[late_span(n_times, sfreq, tmin)]), torch.tensor(frequencies), *one_sided(n_times)]


def _sharpened(values: Tensor) -> Tensor:
    return _SHARPNESS * divide(values, root(values.square().mean(-1, keepdim=True)))


def _place_of_maximum(values: Tensor, places: Tensor) -> Tensor:
    index = values.argmax(-1)
    exact = places.index_select(0, index.flatten()).view(index.shape)
    return with_gradient_of(exact, lambda: _sharpened(values).softmax(-1) @ places, values)


def _sign_changes(x: Tensor) -> Tensor:
    def changes(signs: Tensor) -> Tensor:
        return (1 - signs[..., 1:] * signs[..., :-1]).sum(-1) / 2

    exact = changes(1 - 2 * (x < 0).to(x.dtype))
    return with_gradient_of(exact, lambda: changes(_sharpened(x).tanh()), x)


@full_precision
def erp_features(x: Tensor, sfreq: float, tmin: float) -> Tensor:
    """Twenty features of each channel's wave. W is 300 to 600 ms, integrals are over ms, and latencies are in ms.

    In order: the ``mean``, ``variance`` and ``energy`` (∫x²) of the whole window; in W, the highest value ``peak``,
    the highest magnitude ``peak_abs`` and the mean ``peak_mean``; the times of those two peaks, ``latency`` and
    ``latency_abs``, and each over its peak, ``lar`` and ``lar_abs``; the areas above and below zero ``par`` and ``nar``
    (negative), their sum ``tar``, its magnitude ``atar``, and the sum of their magnitudes ``taar``; the sign changes
    ``zc``. Last, from the one-sided periodogram of the whole window, mean included, scaled to sum to 1: its entropy
    in bits ``pse``, and its ``median_freq``, ``mean_freq`` and ``mode_freq``.

    All values are exact. Those that change in steps take their gradient from a smooth stand-in.

    Args:
        x: Signals, ``(..., channels, time)``.
        sfreq: The sampling rate in Hz.
        tmin: The time of the first sample in seconds.

    Returns:
        ``(..., channels, 20)``.
    """
    n_times = x.shape[-1]
    interval_ms = 1000 / sfreq
    late = x[..., late_span(n_times, sfreq, tmin)]
    times, frequencies, sides = constants(x, _axes, n_times, sfreq, tmin)
    peak = late.amax(-1)
    peak_abs = late.abs().amax(-1)
    latency = _place_of_maximum(late, times)
    latency_abs = _place_of_maximum(late.abs(), times)
    above = interval_ms * late.clamp_min(0).sum(-1)
    below = interval_ms * late.clamp_max(0).sum(-1)

    spectrum = power(torch.fft.rfft(x)) * sides
    shares = divide(spectrum, spectrum.sum(-1, keepdim=True))
    entropy = -(shares * shares.clamp_min(1e-30).log2()).sum(-1)
    short_of_half = 0.5 * shares.sum(-1, keepdim=True) - shares.cumsum(-1)
    bin_width = sfreq / n_times
    median = with_gradient_of(
        bin_width * (short_of_half > 0).to(x.dtype).sum(-1),
        lambda: bin_width * torch.sigmoid(4 * _SHARPNESS * short_of_half).sum(-1),
        x,
    )
    features = {
        "mean": x.mean(-1),
        "variance": centre(x).square().mean(-1),
        "energy": interval_ms * x.square().sum(-1),
        "peak": peak,
        "peak_abs": peak_abs,
        "peak_mean": late.mean(-1),
        "latency": latency,
        "latency_abs": latency_abs,
        "lar": divide(latency, peak),
        "lar_abs": divide(latency_abs, peak_abs),
        "par": above,
        "nar": below,
        "tar": above + below,
        "atar": (above + below).abs(),
        "taar": above - below,
        "zc": _sign_changes(late),
        "pse": entropy,
        "median_freq": median,
        "mean_freq": shares @ frequencies,
        "mode_freq": _place_of_maximum(shares, frequencies),
    }
    return torch.stack([features[name] for name in ERP_FEATURES], -1)
