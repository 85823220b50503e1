"""Connectivity between channels, over time within a window."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegdl._errors import InputError, check_choice
from eegdl.functional._design import Band, butterworth
from eegdl.functional._filters import quadrature, sosfiltfilt
from eegdl.functional._support import divide, full_precision, in_chunks, root

MEASURES = ("plv",)


def _plv(real: Tensor, imag: Tensor) -> Tensor:
    envelope = root(real * real + imag * imag)
    cos, sin = divide(real, envelope), divide(imag, envelope)
    mixed = sin @ cos.mT
    return root((cos @ cos.mT + sin @ sin.mT).square() + (mixed - mixed.mT).square()) / real.shape[-1]


@full_precision
def band_connectivity(
    x: Tensor,
    sfreq: float,
    bands: Sequence[Band],
    measures: Sequence[str] = ("plv",),
    order: int = 4,
    *,
    span: slice = slice(None),
) -> Tensor:
    """Connectivity between channels in each band, from the analytic signal after a zero-phase Butterworth filter.

    Args:
        x: Signals, ``(..., channels, time)``.
        sfreq: The sampling rate in Hz.
        bands: Pairs of edges in Hz.
        measures: ``plv``, the modulus of the mean over time of ``exp(iΔφ)``.
        order: The order of the Butterworth design, as in SciPy.
        span: The samples to measure over. The rest only let the filter settle.

    Returns:
        ``(..., measure, band, channels, channels)``. A flat channel is connected to nothing.
    """
    if x.ndim < 2:
        raise InputError(f"Connectivity needs (..., channels, time), not the shape {tuple(x.shape)}.")
    for measure in measures:
        check_choice("connectivity measure", measure, MEASURES)
    filters = [butterworth(band, sfreq, order) for band in bands]

    def connect(windows: Tensor) -> Tensor:
        windows = windows - windows[..., :1]
        passed = (sosfiltfilt(windows, sos) for sos in filters)
        plv = torch.stack([_plv(y[..., span], quadrature(y)[..., span]) for y in passed], 1)
        return torch.stack([plv for _ in measures], 1)

    return in_chunks(connect, x, item_dims=2)
