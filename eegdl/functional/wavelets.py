"""The discrete wavelet transform, with PyWavelets' values and order."""

import functools
from collections.abc import Sequence

import numpy as np
import pywt
import torch
from torch import Tensor
from torch.nn.functional import pad

from eegdl.errors import InputError, check_choice, check_count
from eegdl.functional.kernels.dispatch import Operation
from eegdl.functional.linear_maps import LIMIT, linear_map
from eegdl.functional.precision import call_in_full_precision, full_precision
from eegdl.functional.support import CHUNK, cast, constants, in_chunks, is_concrete

MODES = tuple(pywt.Modes.modes)
_BY_OWN_SAMPLES = ("symmetric", "reflect", "periodic", "constant")  # The modes that extend a signal so.
_STEP = 32  # Coefficient pairs that one row of a banded product gives or takes.

Wavelet = str | Tensor


@functools.cache
def filter_length(wavelet: str) -> int:
    """The number of taps of a discrete wavelet of PyWavelets."""
    try:
        return int(pywt.Wavelet(wavelet).dec_len)
    except (ValueError, TypeError, AttributeError):
        raise InputError(
            f"{wavelet!r} is not a discrete wavelet. Choose one of PyWavelets', such as haar, db6, sym8, coif4, "
            "bior2.2, rbio1.5 or dmey."
        ) from None


def _taps(wavelet: Wavelet) -> int:
    if not isinstance(wavelet, Tensor):
        return filter_length(wavelet)
    if wavelet.ndim != 2 or wavelet.shape[0] != 4 or wavelet.shape[1] % 2:
        raise InputError(f"A filter bank has the shape (4, an even number of taps), not {tuple(wavelet.shape)}.")
    return wavelet.shape[1]


def level_lengths(length: int, wavelet: Wavelet, level: int, mode: str) -> list[int]:
    """The number of coefficients in each of ``[A_level, D_level, ..., D_1]``."""
    check_choice("wavelet mode", mode, MODES)
    check_count("The wavelet level", level)
    sizes = [length]
    for _ in range(level):
        if sizes[0] < 2 and mode.endswith("reflect"):
            raise InputError(f"{length} samples are too few for {level} levels in {mode} mode. Use fewer levels.")
        sizes.insert(0, pywt.dwt_coeff_len(sizes[0], _taps(wavelet), mode))
    return [sizes[0], *sizes[:-1]]


def _banded(bank: Tensor) -> list[Tensor]:
    """One level's analysis and synthesis, as matrices that give `_STEP` pairs of values from overlapping rows."""
    taps = bank.shape[1]
    width = 2 * _STEP + taps - 2
    padded = pad(bank, (width, width))
    sample = torch.arange(width, device=bank.device)
    pair = torch.arange(width // 2, device=bank.device)
    analysis = padded[:2, width + 2 * pair[:_STEP] + taps - 1 - sample[:, None]]
    synthesis = padded[2:, width + sample[: 2 * _STEP] + taps - 2 - 2 * pair[:, None]]
    return [analysis.permute(1, 2, 0).flatten(1), synthesis.transpose(0, 1).flatten(0, 1)]


def _named_banded(wavelet: str) -> list[Tensor]:
    return _banded(torch.tensor(pywt.Wavelet(wavelet).filter_bank, dtype=torch.float64))


def _matrices(like: Tensor, wavelet: Wavelet) -> list[Tensor]:
    if isinstance(wavelet, Tensor):
        return [cast(matrix, like.dtype, like.device) for matrix in _banded(wavelet)]
    return constants(like, _named_banded, wavelet)


def _strided(pieces: list[Tensor], matrix: Tensor, count: int) -> Tensor:
    """The first ``count`` values that a banded ``matrix`` gives as it moves along the joined ``pieces``."""
    needed = (-(-count // (2 * _STEP)) - 1) * 2 * _STEP + len(matrix)
    missing = max(0, needed - sum(piece.shape[1] for piece in pieces))
    x = torch.cat([*pieces, pieces[0].new_zeros(pieces[0].shape[0], missing)], 1)
    return (x.unfold(1, len(matrix), 2 * _STEP).contiguous() @ matrix).flatten(1)[:, :count]


def _extension(length: int, before: int, after: int, mode: str) -> list[Tensor]:
    """The samples that PyWavelets puts before and after a signal, as a linear map of the signal."""
    rows = np.stack([pywt.pad(unit, (before, after), mode) for unit in np.eye(length)])
    return [torch.tensor(np.hstack([rows[:, :before], rows[:, rows.shape[1] - after :]]))]


def _analyse(x: Tensor, analysis: Tensor, taps: int, mode: str) -> Tensor:
    """One level of the transform: ``(rows, time)`` to ``(rows, coefficients, 2)``, approximation first."""
    count = pywt.dwt_coeff_len(x.shape[1], taps, mode)
    before = taps - 2
    after = taps - 1
    if mode == "periodization":
        x = torch.cat([x, x[:, -1:]], 1) if x.shape[1] % 2 else x
        before = taps // 2 - 1
        after = taps // 2
        mode = "periodic"
    ends = x if x.shape[1] <= 2 * taps else torch.cat([x[:, :taps], x[:, -taps:]], 1)
    outside = ends @ constants(x, _extension, ends.shape[1], before, after, mode)[0]
    return _strided([outside[:, :before], x, outside[:, before:]], analysis, 2 * count).unflatten(1, (count, 2))


def _synthesise(pairs: Tensor, synthesis: Tensor, taps: int, mode: str) -> Tensor:
    """One level of the inverse transform: ``(rows, coefficients, 2)`` to ``(rows, time)``."""
    count = pairs.shape[1]
    if mode != "periodization":
        return _strided([pairs.flatten(1)], synthesis, 2 * count - taps + 2)
    wrapped = pairs[:, torch.arange(-(taps // 4), count + taps // 2, device=pairs.device) % count]
    skip = 1 - taps // 2 % 2
    return _strided([wrapped.flatten(1)], synthesis, 2 * count + skip)[:, skip:]


def _decompose(x: Tensor, wavelet: Wavelet, level: int, mode: str) -> Tensor:
    analysis = _matrices(x, wavelet)[0]
    details = []
    for _ in range(level):
        x, detail = _analyse(x, analysis, _taps(wavelet), mode).unbind(2)
        details.append(detail)
    return torch.cat([x, *reversed(details)], 1)


def _reconstruct(joined: Tensor, wavelet: Wavelet, sizes: tuple[int, ...], mode: str) -> Tensor:
    synthesis = _matrices(joined, wavelet)[1]
    x, *details = joined.split(list(sizes), 1)
    for detail in details:
        x = _synthesise(torch.stack([x[:, : detail.shape[1]], detail], 2), synthesis, _taps(wavelet), mode)
    return x


def _decomposition(length: int, wavelet: str, level: int, mode: str) -> list[Tensor]:
    return [_decompose(torch.eye(length, dtype=torch.float64), wavelet, level, mode)]


def _reconstruction(wavelet: str, sizes: tuple[int, ...], mode: str) -> list[Tensor]:
    return [_reconstruct(torch.eye(sum(sizes), dtype=torch.float64), wavelet, sizes, mode)]


def _levels(x: Tensor, wavelet: Wavelet, level: int, mode: str) -> tuple[Tensor, ...]:
    length = x.shape[-1]
    if isinstance(wavelet, str) and length <= LIMIT:
        joined = linear_map(x, _decomposition, length, wavelet, level, mode)
    else:
        joined = in_chunks(lambda rows: _decompose(rows, wavelet, level, mode), x)
    return joined.split(level_lengths(length, wavelet, level, mode), -1)


_LEVELS = Operation("wavelets", _levels, item_dims=1, devices=("cpu",))


@full_precision
def wavedec(x: Tensor, wavelet: Wavelet, level: int, mode: str = "symmetric") -> list[Tensor]:
    """The discrete wavelet transform along the last axis (Mallat 1989), as ``pywt.wavedec`` does.

    Args:
        x: Signals, ``(..., time)``.
        wavelet: The name of a discrete wavelet of PyWavelets, or a ``(4, taps)`` tensor in the order of its
            ``filter_bank``, which gradients reach.
        level: The number of levels.
        mode: How the signal is extended past its ends: any mode of PyWavelets.

    Returns:
        ``[A_level, D_level, ..., D_1]``, each ``(..., coefficients)``.

    Example:
        >>> import torch
        >>> from eegdl.functional import wavedec
        >>> [part.shape[-1] for part in wavedec(torch.randn(16, 8, 64), "haar", 3)]
        [8, 8, 16, 32]
    """
    level_lengths(x.shape[-1], wavelet, level, mode)  # It refuses what is wrong.
    suits_kernel = isinstance(wavelet, str) and mode in _BY_OWN_SAMPLES and is_concrete(x) and x.numel() >= CHUNK
    return list((_LEVELS if suits_kernel else _levels)(x, wavelet, level, mode))


def waverec(coeffs: Sequence[Tensor], wavelet: Wavelet, mode: str = "symmetric") -> Tensor:
    """Rebuild signals from the output of `wavedec`, as ``pywt.waverec`` does.

    Args:
        coeffs: ``[A_level, D_level, ..., D_1]``, each ``(..., coefficients)``.
        wavelet, mode: Those that `wavedec` was given.

    Returns:
        ``(..., time)``. As in PyWavelets, a signal of odd length comes back one sample longer.
    """
    check_choice("wavelet mode", mode, MODES)
    sizes = tuple(level.shape[-1] for level in coeffs)
    if len(sizes) < 2:
        raise InputError("waverec needs an approximation and at least one level of details.")
    length = sizes[0]
    for size in sizes[1:]:
        rebuilt = 2 * size - (0 if mode == "periodization" else _taps(wavelet) - 2)
        if length - size not in (0, 1) or rebuilt < 1:
            raise InputError(f"Levels of {list(sizes)} coefficients do not come from this wavelet in {mode} mode.")
        length = rebuilt

    def rebuild(joined: Tensor) -> Tensor:
        if isinstance(wavelet, str) and length <= LIMIT:
            return linear_map(joined, _reconstruction, wavelet, sizes, mode)
        return in_chunks(lambda rows: _reconstruct(rows, wavelet, sizes, mode), joined)

    return call_in_full_precision(rebuild, torch.cat(list(coeffs), -1))


@full_precision
def soft_threshold(x: Tensor, threshold: Tensor | float) -> Tensor:
    """Shrink values towards 0 (Donoho 1995), as ``pywt.threshold`` does.

    Args:
        x: Values of any shape, which the result has too.
        threshold: How far to shrink them. It broadcasts against ``x``, and gradients reach a tensor.
    """
    return torch.relu(x - threshold) - torch.relu(-x - threshold)
