"""Operations that work through the FFT: the analytic signal, FIR filters, Morlet wavelets and Tikhonov smoothing."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from eegdl.errors import InputError
from eegdl.functional.filter_design import check_band
from eegdl.functional.linear_maps import with_transpose
from eegdl.functional.precision import full_precision
from eegdl.functional.support import cast, constants, in_chunks, quick_length


def quarter_turn(length: int) -> list[Tensor]:
    """The gain of the Hilbert transform on the bins of a real FFT: −i, and 0 at the two ends."""
    bins = torch.arange(length // 2 + 1)
    return [torch.view_as_real(-1j * ((bins > 0) & (2 * bins < length)).double())]


def quadrature(x: Tensor) -> Tensor:
    """The imaginary part of the analytic signal, by real FFTs."""
    length = x.shape[-1]
    turn = torch.view_as_complex(constants(x, quarter_turn, length)[0])

    def turned(gain: Tensor, signal: Tensor) -> Tensor:
        return torch.fft.irfft(torch.fft.rfft(signal) * gain, length)

    return with_transpose(lambda signal: turned(turn, signal), lambda gradient: turned(-turn, gradient), x)


@full_precision
def hilbert(x: Tensor) -> Tensor:
    """The analytic signal along the last axis, as ``scipy.signal.hilbert`` gives it.

    Args:
        x: Real signals, ``(..., time)``.

    Returns:
        Complex ``(..., time)``: its modulus is the envelope and its angle the phase.
    """
    return torch.view_as_complex(in_chunks(lambda rows: torch.view_as_real(torch.complex(rows, quadrature(rows))), x))


def _mirrored(length: int, reach: int) -> list[Tensor]:
    return [torch.tensor(np.pad(np.arange(length), reach, "reflect"))]


@full_precision
def fir_filter(x: Tensor, taps: Tensor | ArrayLike) -> Tensor:
    """Convolve with centred taps, so that symmetric ones delay nothing: ``scipy.ndimage.convolve1d(mode="mirror")``.

    Args:
        x: Signals, ``(..., time)``.
        taps: An odd number of them, as from ``scipy.signal.firwin``. Gradients reach a tensor.

    Returns:
        ``(..., time)``.
    """
    kernel = torch.as_tensor(taps, dtype=x.dtype).to(x.device)
    if kernel.ndim != 1 or len(kernel) % 2 == 0:
        raise InputError(f"A centred FIR filter has an odd number of taps, not the shape {tuple(kernel.shape)}.")
    length = x.shape[-1]
    reach = len(kernel) // 2
    size = quick_length(min(length + 2 * reach, max(1024, 16 * reach)))
    response = torch.fft.rfft(kernel, size)
    (index,) = constants(x, _mirrored, length, reach)

    step = size - 2 * reach

    def convolve(rows: Tensor) -> Tensor:
        # Overlapping pieces: short FFTs take less time per sample than one long one.
        before = rows.index_select(1, index[:reach])
        after = rows.index_select(1, index[reach + length :])
        filler = rows.new_zeros(rows.shape[0], -length % step)
        pieces = torch.cat([before, rows, after, filler], 1).unfold(1, size, step)
        filtered = torch.fft.irfft(torch.fft.rfft(pieces) * response, size)
        return filtered[..., 2 * reach :].flatten(1)[:, :length]

    return in_chunks(convolve, x, growth=2)


def gain_of_taps(taps: Tensor, frequencies: Tensor) -> Tensor:
    """The gain of ``(..., taps)`` at frequencies in cycles per sample, from an FFT fine enough to draw."""
    size = max(1 << 14, taps.shape[-1])
    return torch.fft.fft(taps, size).abs()[..., (frequencies * size).round().long()]


def morlet_wavelets(freqs: Tensor, n_cycles: Tensor, sfreq: float, reach: int) -> Tensor:
    """MNE's wavelets of zero mean and norm √2, cut at five standard deviations: ``(freqs, 2 reach + 1)``."""
    times = torch.arange(-reach, reach + 1, dtype=torch.float64, device=freqs.device) / sfreq
    phase = 2 * math.pi * freqs[:, None] * times
    cycles = n_cycles.reshape(-1, 1)
    envelope = torch.exp(-0.5 * (phase / cycles) ** 2) * (phase.abs() < 5 * cycles)
    real = envelope * (phase.cos() - torch.exp(-0.5 * cycles**2))
    imag = envelope * phase.sin()
    norm = ((real.square() + imag.square()).sum(1, keepdim=True) / 2).sqrt()
    return torch.complex(real / norm, imag / norm)


def _morlet_spectra(
    freqs: Tensor | tuple[float, ...], n_cycles: Tensor | tuple[float, ...], sfreq: float, reach: int, size: int
) -> list[Tensor]:
    freqs = torch.as_tensor(freqs, dtype=torch.float64)
    n_cycles = torch.as_tensor(n_cycles, dtype=torch.float64)
    wavelets = morlet_wavelets(freqs, n_cycles, sfreq, reach)
    return [torch.view_as_real(torch.fft.fft(wavelets, size))]


def check_morlet(freqs: ArrayLike, n_cycles: ArrayLike, sfreq: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The frequencies, and a number of cycles for each."""
    centres = np.atleast_1d(freqs).astype(float)
    cycles = np.atleast_1d(n_cycles).astype(float)
    if centres.ndim != 1 or not len(centres) or cycles.shape not in ((1,), centres.shape) or not (cycles > 0).all():
        raise InputError("Give a list of frequencies, and a number of cycles above 0 for all or for each of them.")
    for centre in centres:
        check_band((centre, None), sfreq)
    return tuple(centres.tolist()), tuple(np.broadcast_to(cycles, centres.shape).tolist())


@full_precision
def morlet(
    x: Tensor, sfreq: float, freqs: Tensor | Sequence[float], n_cycles: Tensor | Sequence[float] | float = 7.0
) -> Tensor:
    """The complex Morlet transform (Tallon-Baudry et al. 1997), as ``mne.time_frequency.tfr_array_morlet`` gives it.

    Args:
        x: Signals, ``(..., time)``, taken as 0 past their ends.
        sfreq: The sampling rate in Hz.
        freqs: The centre frequencies in Hz. Gradients reach a tensor.
        n_cycles: The width of all wavelets or of each: their standard deviation is ``n_cycles / (2π freq)`` seconds.
            Gradients reach a tensor. A wavelet that reaches further than the signal is long is cut there.

    Returns:
        Complex ``(..., freqs, time)``.
    """
    length = x.shape[-1]
    if isinstance(freqs, Tensor) or isinstance(n_cycles, Tensor):
        reach = length - 1
        size = quick_length(2 * length - 1)
        freqs = torch.as_tensor(freqs, dtype=torch.float64).to(x.device).reshape(-1)
        n_cycles = torch.as_tensor(n_cycles, dtype=torch.float64).to(x.device).reshape(-1)
        (spectra,) = _morlet_spectra(freqs, n_cycles, sfreq, reach, size)
        spectra = cast(spectra, x.dtype, x.device)
    else:
        centres, cycles = check_morlet(freqs, n_cycles, sfreq)
        reach = min(length - 1, math.ceil(5 * sfreq * np.max(np.divide(cycles, centres)) / (2 * math.pi)))
        size = quick_length(length + reach)
        (spectra,) = constants(x, _morlet_spectra, centres, cycles, sfreq, reach, size)

    def convolve(rows: Tensor) -> Tensor:
        product = torch.fft.fft(rows, size)[:, None] * torch.view_as_complex(spectra)
        return torch.view_as_real(torch.fft.ifft(product)[..., reach : reach + length])

    return torch.view_as_complex(in_chunks(convolve, x, growth=2 * len(spectra)))


def tikhonov_gain(frequencies: Tensor, alpha: Tensor | float) -> Tensor:
    """The gain of Tikhonov smoothing away from the ends, at frequencies in cycles per sample."""
    return 1 / (1 + 16 * alpha**2 * torch.sin(math.pi * frequencies) ** 4)


@full_precision
def tikhonov_smooth(x: Tensor, alpha: Tensor | float) -> Tensor:
    """The ``y`` that minimises ``‖y − x‖² + α²‖D²y‖²`` along the last axis, where ``D²`` takes second differences.

    This is Tikhonov (1963) regularisation, also known as the Whittaker smoother (Eilers 2003). If the differences also
    wrapped around the ends, one FFT would solve it. Woodbury's identity takes those two back out, so the result is
    exact and takes O(n log n) time.

    Args:
        x: Signals, ``(..., time)``.
        alpha: The strength, in squared samples: the gain is ½ near ``1 / (2π √α)`` cycles per sample. Gradients
            reach a tensor.

    Returns:
        ``(..., time)``.
    """
    length = x.shape[-1]
    if length < 3:
        return x
    strength = torch.as_tensor(alpha, dtype=torch.float64).to(x.device).reshape(())
    frequencies = torch.fft.rfftfreq(length, dtype=torch.float64, device=x.device)
    gain = tikhonov_gain(frequencies, strength)
    half_turn = torch.sin(math.pi * frequencies) ** 2
    # The sum and the difference of the two wrapped terms do not interact, and none of their parts cancel.
    parts = torch.fft.irfft(2 * gain * torch.stack([1 - half_turn, half_turn]), length)
    first = -2 * strength**2 * parts[1]
    second = -2 * strength**2 * parts[1].roll(-1)
    correction = torch.stack([first + second, first - second]) / (2 * parts[:, :1])

    def wrapped(y: Tensor) -> Tensor:
        first = y[:, -1] - 2 * y[:, 0] + y[:, 1]
        second = y[:, -2] - 2 * y[:, -1] + y[:, 0]
        return torch.stack([first + second, first - second], 1)

    ramp = torch.linspace(0, 1, length, dtype=torch.float64, device=x.device)

    def smooth(rows: Tensor) -> Tensor:
        # A line passes unchanged. Without the one between the ends, there is far less to correct.
        y = rows.double()
        line = y[:, :1] + (y[:, -1:] - y[:, :1]) * ramp
        y = torch.fft.irfft(torch.fft.rfft(y - line) * gain, length)
        return torch.addmm(y + line, wrapped(y), correction).to(rows.dtype)

    return in_chunks(smooth, x, growth=4)
