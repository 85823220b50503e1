"""Filter design, and the checks that a band fits a sampling rate."""

import cmath
import functools
import itertools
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
    is_pair = not isinstance(band, str | Real) and len(band) == 2
    if not is_pair or not all(edge is None or isinstance(edge, Real) for edge in band):
        raise InputError(f"A band is a pair of frequencies in Hz, such as [8, 13], not {band!r}.")
    low, high = band
    edges = [edge for edge in band if edge is not None]
    is_ordered = low is None or high is None or low < high
    if not edges or not min(edges) > 0 or not is_ordered:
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
    """A band as text: ``8-13Hz``, ``<24Hz`` or ``>1Hz``."""
    low, high = band
    if low is None:
        return f"<{high:g}Hz"
    if high is None:
        return f">{low:g}Hz"
    return f"{low:g}-{high:g}Hz"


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


def _prototype_poles(order: int) -> list[complex]:
    """One of each conjugate pair of poles of the analogue low-pass. An odd order has a real pole too."""
    return [cmath.exp(1j * math.pi * (0.5 + (2 * k + 1) / (2 * order))) for k in range(order // 2)]


def _edge_sections(edge: Tensor, order: int, is_lowpass: bool) -> list[list[Tensor]]:
    zero = torch.zeros_like(edge)
    unity = torch.ones_like(edge)
    sections = []
    for pole in _prototype_poles(order):
        numerator = (zero, zero, edge * edge) if is_lowpass else (unity, zero, zero)
        sections.append(_bilinear(*numerator) + _bilinear(unity, -2 * pole.real * edge, edge * edge))
    if order % 2:
        first_order = (edge, edge) if is_lowpass else (unity, -unity)
        sections.append([*first_order, zero, 1 + edge, edge - 1, zero])
    return sections


def _band_sections(low: Tensor, high: Tensor, order: int, is_stop: bool) -> list[list[Tensor]]:
    zero = torch.zeros_like(low)
    unity = torch.ones_like(low)
    width = high - low
    centre_squared = low * high

    def section(passing: tuple[Tensor, Tensor, Tensor], s1: Tensor, s0: Tensor) -> list[Tensor]:
        numerator = (unity, zero, centre_squared) if is_stop else passing
        return _bilinear(*numerator) + _bilinear(unity, s1, s0)

    sections = []
    for pole in _prototype_poles(order):
        # Each pole of the prototype becomes one above the centre, which low-passes, and one below.
        above = pole * width / 2 * (1 + torch.sqrt(1 - 4 * centre_squared / (pole * width) ** 2))
        below = centre_squared / above
        sections.append(section((zero, zero, width * width), -2 * above.real, above.real**2 + above.imag**2))
        sections.append(section((unity, zero, zero), -2 * below.real, below.real**2 + below.imag**2))
    if order % 2:
        sections.append(section((zero, width, zero), width, centre_squared))
    return sections


def butter_sos(edges: Tensor, sfreq: float, order: int = 4, btype: str = "bandpass") -> Tensor:
    """Design a Butterworth (1930) filter so that gradients reach its edges. Its response is ``scipy.signal.butter``'s.

    Args:
        edges: One frequency in Hz, or two for a band. They must be ordered and between 0 and ``sfreq / 2``.
        sfreq: The sampling rate in Hz.
        order: The order of the design, as in SciPy: a band has twice as many poles.
        btype: ``lowpass``, ``highpass``, ``bandpass`` or ``bandstop``.

    Returns:
        Second-order sections in float64, ``(sections, 6)``, for `sosfilt` and `sosfiltfilt`.
    """
    check_choice("filter type", btype, ["lowpass", "highpass", "bandpass", "bandstop"])
    check_count("The filter order", order)
    n_edges = 2 if btype.startswith("band") else 1
    if edges.numel() != n_edges:
        raise InputError(f"A {btype} filter cannot have {edges.numel()} edges.")
    warped = torch.tan(math.pi / sfreq * edges.double().flatten())
    if n_edges == 1:
        sections = _edge_sections(warped[0], order, is_lowpass=btype == "lowpass")
    else:
        sections = _band_sections(warped[0], warped[1], order, is_stop=btype == "bandstop")
    sos = torch.stack(list(itertools.chain.from_iterable(sections))).view(-1, 6)
    return sos / sos[:, 3:4]


def notch_sections(frequency: float, sfreq: float, quality: float) -> NDArray[np.float64]:
    """The one section of ``scipy.signal.iirnotch``."""
    check_band((frequency, None), sfreq)
    if not quality > 2 * frequency / sfreq:
        raise InputError(f"A notch of quality {quality} would be wider than the spectrum. Try 30.")
    return np.concatenate(scipy.signal.iirnotch(frequency, quality, sfreq))[None]
