"""The analytic signal in a fixed Butterworth band.

One FFT serves all bands. Multiplying it by a band's squared response filters forwards and backwards
as if the signal were periodic. SciPy's ``sosfiltfilt`` differs from that only in the filter's state at the two ends,
so the difference has low rank, and is added to the spectrum too. The result is SciPy's, edges included.
"""

import numpy as np
import scipy.signal
import torch
from torch import Tensor

from eegdl.functional.convolution import quadrature, quarter_turn
from eegdl.functional.filter_design import Band, butterworth
from eegdl.functional.filters import sosfiltfilt
from eegdl.functional.linear_maps import with_transpose
from eegdl.functional.spectra import one_sided
from eegdl.functional.support import constants

_FADED = 1e-12  # Of the largest weight: samples further from the ends than where the weights fall to this are skipped.


def analytic(x: Tensor) -> Tensor:
    """The analytic signal of ``(..., channels, time)``, as ``(..., 2, channels, time)``: real part, then imaginary."""

    def parts(signal: Tensor) -> Tensor:
        return torch.stack([signal, quadrature(signal)]).movedim(0, -3)  # Each part lies in one piece.

    return with_transpose(parts, lambda z: z[..., 0, :, :] - quadrature(z[..., 1, :, :]), x)


def near_ends(maps: Tensor, floor: float) -> list[Tensor]:
    """Cut ``(outputs, time)`` down to its parts at the two ends, where it is above ``floor`` of its largest entry."""
    magnitude = maps.abs().amax(0)
    length = maps.shape[1]
    half = magnitude.maximum(magnitude.flip(0))[: (length + 1) // 2]
    reach = int((half >= floor * magnitude.max()).nonzero().max()) + 1
    return [maps[:, :reach], maps[:, max(reach, length - reach) :]]


def from_ends(x: Tensor, first: Tensor, last: Tensor) -> Tensor:
    """Apply the maps that `near_ends` has cut."""
    length = x.shape[-1]
    start = length - last.shape[1]

    def mapped(rows: Tensor) -> Tensor:
        return rows[:, : first.shape[1]] @ first.T + rows[:, start:] @ last.T

    def to_ends(amounts: Tensor) -> Tensor:
        return torch.cat(
            [amounts @ first, amounts.new_zeros(()).expand(len(amounts), start - first.shape[1]), amounts @ last], 1
        )

    return with_transpose(mapped, to_ends, x.flatten(0, -2)).unflatten(0, x.shape[:-1])


def periodic_design(band: Band, sfreq: float, order: int, length: int) -> list[Tensor]:
    """The band's gain, the maps from the signal's ends to the amounts of the correction, and its spectra."""
    sos = butterworth(band, sfreq, order)
    gain = torch.tensor(np.abs(scipy.signal.sosfreqz(sos, np.fft.rfftfreq(length), fs=1)[1]) ** 2)

    def difference(x: Tensor) -> Tensor:
        return sosfiltfilt(x, sos) - torch.fft.irfft(torch.fft.rfft(x) * gain, length)

    # Random probes find the few shapes that the difference is made of; its adjoint gives their weights.
    rank = min(4 * len(sos), length)
    probes = torch.tensor(np.random.default_rng(0).standard_normal((rank + 8, length)))
    shapes = torch.linalg.svd(difference(probes).T, full_matrices=False)[0][:, :rank].T
    x = torch.zeros_like(shapes, requires_grad=True)
    weights = torch.autograd.grad(difference(x), x, shapes)[0]
    spectra = torch.view_as_real(torch.fft.rfft(shapes)).flatten(1)
    return [gain.repeat_interleave(2), *near_ends(weights, _FADED), spectra]


def _both_parts(length: int) -> list[Tensor]:
    """The gains that give the real and the imaginary part of the analytic signal, and those of the way back."""
    turn = torch.view_as_complex(quarter_turn(length)[0])
    gains = torch.stack([torch.ones_like(turn), turn])
    transposed = gains.conj() * one_sided(length)[0]
    return [torch.view_as_real(part[:, None] / length) for part in (gains, transposed)]


def band_spectrum(x: Tensor) -> Tensor:
    """The FFT that all bands share, with real and imaginary parts in turn along the last axis."""
    return torch.view_as_real(torch.fft.rfft(x)).flatten(-2)


def correction_amounts(x: Tensor, band: Band, sfreq: float, order: int) -> Tensor:
    """How much of each shape of the edge correction each channel needs."""
    _, first, last, _ = constants(x, periodic_design, band, sfreq, order, x.shape[-1])
    return from_ends(x, first, last)


def exact_band(x: Tensor, spectrum: Tensor, band: Band, sfreq: float, order: int) -> Tensor:
    """One band of ``(..., channels, time)``, as `analytic` gives it."""
    length = x.shape[-1]
    gain, _, _, spectra = constants(x, periodic_design, band, sfreq, order, length)
    passed = (correction_amounts(x, band, sfreq, order) @ spectra).addcmul_(spectrum, gain)
    forth, back = map(torch.view_as_complex, constants(x, _both_parts, length))

    def to_signal(values: Tensor) -> Tensor:
        filtered_spectrum = torch.view_as_complex(values.unflatten(-1, (-1, 2)))
        return torch.fft.irfft(filtered_spectrum.unsqueeze(-3) * forth, length, norm="forward")

    def to_spectrum(z: Tensor) -> Tensor:
        real, imag = torch.fft.rfft(z).unbind(-3)
        return torch.view_as_real((real * back[0]).addcmul_(imag, back[1])).flatten(-2)

    return with_transpose(to_signal, to_spectrum, passed)
