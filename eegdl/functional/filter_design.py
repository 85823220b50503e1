"""Filter design, and the checks that a band fits a sampling rate."""

import cmath
import functools
import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
import scipy.signal
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.errors import InputError, check_choice, check_count

Band = Sequence[float | None]


def check_band(band: Band, sfreq: float) -> tuple[float | None, float | None]:
    """The edges of a band in Hz, ``None`` for an open end, if they are ordered and under the Nyquist frequency."""
    if isinstance(band, str | Real) or len(band) != 2 or not all(e is None or isinstance(e, Real) for e in band):
        raise InputError(f"A band is a pair of frequencies in Hz, such as [8, 13], not {band!r}.")
    low, high = band
    edges = [edge for edge in band if edge is not None]
    if not edges or not min(edges) > 0 or (low is not None and high is not None and not low < high):
        raise InputError(f"The band [{low}, {high}] needs edges with 0 < low < high. Write null for one open end.")
    if max(edges) >= sfreq / 2:
        raise InputError(
            f"The band edge at {max(edges):g} Hz is at or past the Nyquist frequency: a signal sampled at "
            f"{sfreq:g} Hz holds nothing from {sfreq / 2:g} Hz up. Lower the edge."
        )
    return (None if low is None else float(low), None if high is None else float(high))


def check_bands(bands: Sequence[Band] | Tensor, sfreq: float) -> None:
    """Refuse anything but a list of valid bands, or a tensor of edges. A tensor's values are not read."""
    if isinstance(bands, Tensor):
        if bands.ndim != 2 or bands.shape[1] != 2 or not len(bands):
            raise InputError(f"A tensor of band edges has the shape (bands, 2), not {tuple(bands.shape)}.")
    elif isinstance(bands, str | Real) or not len(bands):
        raise InputError(f"bands is a list of pairs in Hz, such as [[4, 8], [8, 13]], not {bands!r}.")
    else:
        for band in bands:
            check_band(band, sfreq)


def band_name(band: Band) -> str:
    """``8-13Hz``, ``<24Hz`` or ``>1Hz``."""
    low, high = band
    return f"<{high:g}Hz" if low is None else f">{low:g}Hz" if high is None else f"{low:g}-{high:g}Hz"


def butterworth(band: Band, sfreq: float, order: int, stop: bool = False) -> NDArray[np.float64]:
    """The sections of a Butterworth filter that passes ``band``, or with ``stop`` everything else."""
    low, high = check_band(band, sfreq)
    check_count("The filter order", order)
    return _butterworth(low, high, sfreq, order, stop).copy()


def filter_type(low: float | None, high: float | None, stop: bool) -> str:
    """SciPy's name for the filter that passes or stops a band."""
    if low is None or high is None:
        return "lowpass" if (low is None) != stop else "highpass"
    return "bandstop" if stop else "bandpass"


@functools.lru_cache(maxsize=256)
def _butterworth(low: float | None, high: float | None, sfreq: float, order: int, stop: bool) -> NDArray[np.float64]:
    edges = np.squeeze([edge for edge in (low, high) if edge is not None])
    return scipy.signal.butter(order, edges, filter_type(low, high, stop), fs=sfreq, output="sos")


def _bilinear(s2: Tensor, s1: Tensor, s0: Tensor) -> list[Tensor]:
    """The digital coefficients of ``s2 s² + s1 s + s0``, with ``s = (1 - 1/z) / (1 + 1/z)``."""
    return [s2 + s1 + s0, 2 * (s0 - s2), s2 - s1 + s0]


def butter_sos(edges: Tensor, sfreq: float, order: int = 4, btype: str = "bandpass") -> Tensor:
    """Design a Butterworth filter so that gradients reach its edges. Its response is that of ``scipy.signal.butter``.

    Args:
        edges: One frequency in Hz, or two for a band. They must be ordered and between 0 and ``sfreq / 2``.
        btype: ``lowpass``, ``highpass``, ``bandpass`` or ``bandstop``.

    Returns:
        Second-order sections in float64, ``(sections, 6)``, for `sosfilt` and `sosfiltfilt`.
    """
    check_choice("filter type", btype, ["lowpass", "highpass", "bandpass", "bandstop"])
    check_count("The filter order", order)
    if edges.numel() != 1 + btype.startswith("band"):
        raise InputError(f"A {btype} filter cannot have {edges.numel()} edges.")
    warped = torch.tan(math.pi / sfreq * edges.double().flatten())
    zero = torch.zeros_like(warped[0])
    one = torch.ones_like(warped[0])
    poles = [cmath.exp(1j * math.pi * (0.5 + (2 * k + 1) / (2 * order))) for k in range(order // 2)]
    sections = []
    if len(warped) == 1:
        w = warped[0]
        low = btype == "lowpass"
        for pole in poles:
            top = (zero, zero, w * w) if low else (one, zero, zero)
            sections.append(_bilinear(*top) + _bilinear(one, -2 * pole.real * w, w * w))
        if order % 2:
            sections.append([*((w, w) if low else (one, -one)), zero, 1 + w, w - 1, zero])
    else:
        width = warped[1] - warped[0]
        centre = warped[0] * warped[1]
        stop = (one, zero, centre) if btype == "bandstop" else None
        for pole in poles:
            # Each pole of the prototype becomes one above the centre, which low-passes, and one below.
            above = pole * width / 2 * (1 + torch.sqrt(1 - 4 * centre / (pole * width) ** 2))
            for s, top in ((above, (zero, zero, width * width)), (centre / above, (one, zero, zero))):
                sections.append(_bilinear(*(stop or top)) + _bilinear(one, -2 * s.real, s.real**2 + s.imag**2))
        if order % 2:
            sections.append(_bilinear(*(stop or (zero, width, zero))) + _bilinear(one, width, centre))
    sos = torch.stack([value for section in sections for value in section]).view(-1, 6)
    return sos / sos[:, 3:4]


def notch_sections(frequency: float, sfreq: float, quality: float) -> NDArray[np.float64]:
    """The one section of ``scipy.signal.iirnotch``."""
    check_band((frequency, None), sfreq)
    if not quality > 2 * frequency / sfreq:
        raise InputError(f"A notch of quality {quality} would be wider than the spectrum. Try 30.")
    return np.concatenate(scipy.signal.iirnotch(frequency, quality, sfreq))[None]
