"""Zero-phase Butterworth filters whose edges are a tensor, in a few operators for all bands at once.

On a signal of N samples, a recursive filter is a convolution with the first N samples of its impulse response. Those
come from the closed form of the response, with no sections and no poles to work out. The values are SciPy's, edges
included.
"""

import functools
import math

import torch
from torch import Tensor

from eegdl.functional.support import constants, quick_length

_OVERSAMPLING = 4
_DECAY = 30.0  # Powers of e by which the impulse response is damped over the transform, so that it does not wrap.


def _grid(length: int) -> list[Tensor]:
    """The bilinear transform's s on a circle just outside the unit one, its inverse, and what undoes that damping."""
    size = quick_length(_OVERSAMPLING * length)
    angles = 2 * math.pi * torch.arange(size // 2 + 1, dtype=torch.float64) / size
    s = torch.tanh((_DECAY / size + 1j * angles) / 2)
    growth = (_DECAY / size * torch.arange(length, dtype=torch.float64)).exp()
    return [torch.view_as_real(s), torch.view_as_real(1 / s), growth]


def _prototype(s: Tensor, order: int) -> Tensor:
    """The response of the analogue low-pass at 1 rad/s: one over Butterworth's polynomial."""
    even_part = s.square() + 1
    factors = [s + 1] if order % 2 else []
    factors += [even_part.add(s, alpha=2 * math.sin(math.pi * (2 * k + 1) / (2 * order))) for k in range(order // 2)]
    return functools.reduce(torch.mul, factors).reciprocal()


def impulse_responses(edges: Tensor, sfreq: float, order: int, kind: str, length: int) -> Tensor:
    """The float64 responses ``(bands, length)`` of ``(bands, 1 or 2)`` edges in Hz. ``kind`` is SciPy's ``btype``."""
    warped = torch.tan(math.pi / sfreq * edges.double())
    *points, growth = constants(warped, _grid, length)
    s, over_s = map(torch.view_as_complex, points)
    if kind.startswith("band"):
        low, high = warped.split(1, 1)
        in_prototype = (s + low * high * over_s) / (high - low)
    else:
        in_prototype = s / warped
    if kind in ("highpass", "bandstop"):
        in_prototype = in_prototype.reciprocal()
    return torch.fft.irfft(_prototype(in_prototype, order), quick_length(_OVERSAMPLING * length))[:, :length] * growth


def zero_phase(x: Tensor, pad: int, edges: Tensor, sfreq: float, order: int, kind: str) -> Tensor:
    """Filter ``(rows, time)`` forwards and backwards, each from a steady state, and drop ``pad`` at both ends.

    Returns:
        ``(rows, bands, time - 2 pad)``.
    """
    length = x.shape[1]
    size = quick_length(2 * length)
    spectra = torch.fft.rfft(impulse_responses(edges, sfreq, order, kind, length).to(x.device, x.dtype), size)

    def convolved(signal: Tensor, gains: Tensor) -> Tensor:
        return torch.fft.irfft(torch.fft.rfft(signal, size) * gains, size)

    first = x[:, None, :1]
    forward = convolved(x[:, None] - first, spectra)[..., :length]
    last = forward[..., -1:]
    backward = convolved(forward - last, spectra.conj())[..., pad : length - pad]
    return backward + (first + last) if kind in ("lowpass", "bandstop") else backward
