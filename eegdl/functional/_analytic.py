"""The analytic signal in each of several Butterworth bands.

For fixed bands, one FFT serves them all. Multiplying it by a band's squared response filters forwards and backwards
as if the signal were periodic. SciPy's ``sosfiltfilt`` differs from that only in the filter's state at the two ends,
so the difference has low rank, and is added to the spectrum too. The result is SciPy's, edges included.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.signal
import torch
from torch import Tensor

from eegdl.functional._convolution import quadrature, quarter_turn
from eegdl.functional._design import Band, butterworth, check_band
from eegdl.functional._filters import band_passed, sosfiltfilt
from eegdl.functional._support import constants

_FADED = 1e-12  # Of the largest weight: samples further from the ends than where the weights fall to this are skipped.


def analytic(x: Tensor) -> Tensor:
    """``(..., channels, time)`` to ``(..., 2, channels, time)``: the real part, then the imaginary one."""
    return torch.stack([x, quadrature(x)], -3)


def _design(band: Band, sfreq: float, order: int, length: int) -> list[Tensor]:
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
    size = weights.abs().amax(0)
    half = size.maximum(size.flip(0))[: (length + 1) // 2]
    reach = int((half >= _FADED * size.max()).nonzero().max()) + 1
    spectra = torch.view_as_real(torch.fft.rfft(shapes)).flatten(1)
    return [gain.repeat_interleave(2), weights[:, :reach], weights[:, max(reach, length - reach) :], spectra]


def _both_parts(length: int) -> list[Tensor]:
    turn = torch.view_as_complex(quarter_turn(length)[0])
    return [torch.view_as_real(torch.stack([torch.ones_like(turn), turn])[:, None] / length)]


def analytic_bands(x: Tensor, sfreq: float, bands: Sequence[Band] | Tensor, order: int) -> Iterator[Tensor]:
    """Each band of ``(..., channels, time)`` in turn, as `analytic` gives it."""
    if isinstance(bands, Tensor):
        yield from map(analytic, band_passed(x, sfreq, bands, order))
        return
    length = x.shape[-1]
    rows = x.reshape(-1, length)
    spectrum = torch.view_as_real(torch.fft.rfft(rows)).flatten(1)
    parts = torch.view_as_complex(constants(x, _both_parts, length)[0])
    for band in bands:
        gain, start, end, spectra = constants(x, _design, check_band(band, sfreq), sfreq, order, length)
        amounts = rows[:, : start.shape[1]] @ start.T + rows[:, length - end.shape[1] :] @ end.T
        passed = (spectrum * gain).addmm_(amounts, spectra).view(*x.shape[:-2], 1, x.shape[-2], length // 2 + 1, 2)
        yield torch.fft.irfft(torch.view_as_complex(passed) * parts, length, norm="forward")
