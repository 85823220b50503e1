"""Recursive filters with SciPy's values."""

from collections.abc import Callable, Sequence
from typing import overload

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from eegdl.errors import InputError, check_count
from eegdl.functional import block_filters, linear_maps, trained_bands
from eegdl.functional.filter_design import Band, butter_sos, butterworth, check_bands, notch_sections
from eegdl.functional.precision import full_precision
from eegdl.functional.support import CHUNK, cast, constants, in_chunks, is_concrete, is_plain_cpu, needs_gradient

Sections = tuple[tuple[float, ...], ...]

_FEW_VALUES = 1 << 18  # Up to so many, a CPU spends longer on designing block filters than on transforms.


def _sections(sos: Tensor | ArrayLike) -> Tensor | Sections:
    """Fixed coefficients as a key to their cached design; a tensor may change or need a gradient, and stays one."""
    shape = tuple(sos.shape if isinstance(sos, Tensor) else np.shape(sos))
    if len(shape) != 2 or shape[1] != 6 or shape[0] == 0:
        raise InputError(f"sos must have the shape (sections, 6), not {shape}. Design it with output='sos'.")
    if isinstance(sos, Tensor):
        return sos.double()
    values = np.asarray(sos, dtype=np.float64)
    if not np.isfinite(values).all() or (values[:, 3] == 0).any():
        raise InputError("sos must be finite, with no 0 in its fourth column (a0).")
    return tuple(map(tuple, values.tolist()))


def _fixed(design: Callable[..., list[Tensor]], sos: Sections, *key: int) -> list[Tensor]:
    return design(torch.tensor(sos, dtype=torch.float64), *key)


def _design(like: Tensor, design: Callable[..., list[Tensor]], sos: Tensor | Sections, *key: int) -> list[Tensor]:
    if isinstance(sos, Tensor):
        return [cast(matrix, like.dtype, like.device) for matrix in design(sos, *key)]
    return constants(like, _fixed, design, sos, *key)


@overload
def sosfilt(x: Tensor, sos: Tensor | ArrayLike, zi: None = None) -> Tensor: ...
@overload
def sosfilt(x: Tensor, sos: Tensor | ArrayLike, zi: Tensor | ArrayLike) -> tuple[Tensor, Tensor]: ...
@full_precision
def sosfilt(x: Tensor, sos: Tensor | ArrayLike, zi: Tensor | ArrayLike | None = None) -> Tensor | tuple[Tensor, Tensor]:
    """Filter causally along the last axis, as ``scipy.signal.sosfilt`` does.

    Args:
        x: Signals, ``(..., time)``.
        sos: Second-order sections, ``(sections, 6)``. Keep them in float64. Gradients reach a tensor.
        zi: The state to start from, ``(sections, ..., 2)``, as in SciPy.

    Returns:
        The filtered signals; with ``zi``, also the final state, to be passed with the next piece of the stream.
    """
    sections = _sections(sos)
    length = x.shape[-1]
    n_sections = len(sections)
    design = _design(x, block_filters.causal_design, sections, length)
    if zi is None:
        return in_chunks(lambda rows: block_filters.causal(rows, None, design)[0], x)
    state = torch.as_tensor(zi, dtype=torch.float64, device=x.device)
    if state.shape != (n_sections, *x.shape[:-1], 2):
        raise InputError(f"zi must have the shape {(n_sections, *x.shape[:-1], 2)}, not {tuple(state.shape)}.")
    # SciPy's state is a difference of near-equal numbers, so it enters and leaves in float64.
    from_scipy, to_scipy = _design(state, block_filters.state_bases, sections)
    start = (state.movedim(0, -2).reshape(-1, 2 * n_sections) @ from_scipy).to(x.dtype)
    y, final = block_filters.causal(x.reshape(-1, length), start, design)
    final_state = (final.double() @ to_scipy).view(*x.shape[:-1], n_sections, 2)
    return y.reshape(x.shape), final_state.movedim(-2, 0)


def _default_padlen(sos: Tensor | Sections) -> int:
    """SciPy's padding: three times the taps. Coefficients that cannot be read count as full second-order sections."""
    if isinstance(sos, Tensor):
        if not is_concrete(sos):
            return 3 * (2 * len(sos) + 1)
        sos = sos.tolist()  # type: ignore[assignment]
    short_numerators = sum(section[2] == 0 for section in sos)
    short_denominators = sum(section[5] == 0 for section in sos)
    return 3 * (2 * len(sos) + 1 - min(short_numerators, short_denominators))


def odd_extension(x: Tensor, padlen: int, fill: int = 0) -> Tensor:
    """Mirror ``(rows, time)`` through its end points, and repeat the new first sample ``fill`` times before it."""
    left = 2 * x[:, :1] - x[:, 1 : padlen + 1].flip(1)
    right = 2 * x[:, -1:] - x[:, x.shape[1] - padlen - 1 : -1].flip(1)
    before = [(left if padlen else x)[:, :1].expand(-1, fill)] if fill else []
    return torch.cat([*before, left, x, right], 1)


@full_precision
def sosfiltfilt(x: Tensor, sos: Tensor | ArrayLike, padlen: int | None = None) -> Tensor:
    """Filter forwards and backwards along the last axis, as ``scipy.signal.sosfiltfilt`` does, edges included.

    Args:
        x: Signals, ``(..., time)``.
        sos: Second-order sections, ``(sections, 6)``. Keep them in float64. Gradients reach a tensor.
        padlen: Samples of odd extension at each end. The default is SciPy's.

    Returns:
        ``(..., time)``.

    Example:
        >>> import scipy.signal, torch
        >>> from eegdl.functional import sosfiltfilt
        >>> sos = scipy.signal.butter(4, [8, 13], "band", fs=256, output="sos")
        >>> sosfiltfilt(torch.randn(16, 8, 512), sos).shape
        torch.Size([16, 8, 512])
    """
    if isinstance(sos, Tensor) and x.numel() >= CHUNK and is_plain_cpu(sos) and not needs_gradient(sos):
        sos = sos.detach().double().numpy()  # For so much signal, the design of fixed sections pays.
    sections = _sections(sos)
    length = x.shape[-1]
    pad = _default_padlen(sections) if padlen is None else padlen
    _check_padding(pad, length)
    if length <= linear_maps.LIMIT and not isinstance(sections, Tensor):
        return linear_maps.linear_map(x, _zero_phase_matrix, sections, length, pad)
    return _zero_phase(x, sections, pad)


def _check_padding(pad: int, length: int) -> None:
    if not 0 <= pad < length:
        raise InputError(
            f"The filter extends each end by {pad} samples and needs a longer signal than that, not {length} "
            "samples. Use a longer window or a lower order."
        )


def _zero_phase_matrix(sos: Sections, length: int, pad: int) -> list[Tensor]:
    return [_zero_phase(torch.eye(length, dtype=torch.float64), sos, pad)]


def _zero_phase(x: Tensor, sections: Tensor | Sections, pad: int) -> Tensor:
    length = x.shape[-1]
    # The forward pass starts in the steady state of the first sample, so repeating that sample changes nothing.
    fill = -(length + 2 * pad) % block_filters.BLOCK
    design = _design(x, block_filters.zero_phase_design, sections, fill + length + 2 * pad)
    kept = slice(fill + pad, fill + pad + length)
    return in_chunks(lambda rows: block_filters.zero_phase(odd_extension(rows, pad, fill), design)[:, kept], x)


def with_trained_edges(x: Tensor, sfreq: float, edges: Tensor, order: int, kind: str = "bandpass") -> Tensor:
    """``x`` through a zero-phase Butterworth filter for each row of ``edges``: ``(..., bands, time)``."""
    check_count("The filter order", order)
    length = x.shape[-1]
    pad = 3 * (edges.shape[1] * order + 1)
    _check_padding(pad, length)
    if not is_concrete(x) or (x.device.type == "cpu" and x.numel() > _FEW_VALUES):
        return torch.stack([_zero_phase(x, butter_sos(band, sfreq, order, kind), pad) for band in edges], -2)
    filtered = trained_bands.zero_phase(odd_extension(x.reshape(-1, length), pad), pad, edges, sfreq, order, kind)
    return filtered.reshape(*x.shape[:-1], len(edges), length)


@full_precision
def filter_bank(x: Tensor, sfreq: float, bands: Sequence[Band] | Tensor, order: int = 4) -> Tensor:
    """Pass signals through a zero-phase Butterworth filter for each band.

    Args:
        x: Signals, ``(..., time)``.
        sfreq: The sampling rate in Hz.
        bands: Pairs of edges in Hz, ``None`` for an open end. Gradients reach a ``(bands, 2)`` tensor.
        order: The order of the design, as in SciPy.

    Returns:
        ``(..., bands, time)``.
    """
    check_bands(bands, sfreq)
    if isinstance(bands, Tensor):
        return with_trained_edges(x, sfreq, bands, order)
    designs = [butterworth(band, sfreq, order) for band in bands]
    return in_chunks(lambda rows: torch.stack([sosfiltfilt(rows, sos) for sos in designs], 1), x)


@full_precision
def notch(x: Tensor, sfreq: float, frequency: float, quality: float = 30.0) -> Tensor:
    """Remove one frequency along the last axis, with ``scipy.signal.iirnotch`` run forwards and backwards.

    Args:
        x: Signals, ``(..., time)``.
        sfreq: The sampling rate in Hz.
        frequency: The one to remove, in Hz.
        quality: The notch is ``frequency / quality`` Hz wide, and rings for about the inverse of that in seconds.

    Returns:
        ``(..., time)``.
    """
    return sosfiltfilt(x, notch_sections(frequency, sfreq, quality))
