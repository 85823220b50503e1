"""Complex values and FFTs in real arithmetic.

ONNX has no complex type, and ONNX Runtime's DFT is slow unless the length is a power of two. Matrix products are quick
at any length.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

_DIRECT = 512  # Up to this length, a transform is one matrix.


@dataclass(frozen=True)
class Pair:
    """Stands in for a complex tensor while a decoder is traced."""

    real: Tensor
    imag: Tensor

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function is torch.abs:
            return args[0].abs()
        raise NotImplementedError(f"{function.__name__} of complex values has no exported form")

    @property
    def shape(self) -> torch.Size:
        return self.real.shape

    def each(self, function: Callable[[Tensor], Tensor]) -> "Pair":
        return Pair(function(self.real), function(self.imag))

    def __getitem__(self, index: Any) -> "Pair":
        return self.each(lambda part: part[index])

    def unsqueeze(self, dim: int) -> "Pair":
        return self.each(lambda part: part.unsqueeze(dim))

    def abs(self) -> Tensor:
        return (self.real.square() + self.imag.square()).sqrt()

    def __mul__(self, other: "Pair | Tensor | float") -> "Pair":
        if isinstance(other, Pair) or (isinstance(other, Tensor) and other.is_complex()):
            real = other.real.contiguous()
            imag = other.imag.contiguous()
            return Pair(self.real * real - self.imag * imag, self.real * imag + self.imag * real)
        return self.each(lambda part: part * other)


Values = Pair | Tensor


def _constant(values: NDArray[np.complex128], like: Values) -> Pair:
    return Pair(*(torch.tensor(part.copy(), dtype=like.real.dtype) for part in (values.real, values.imag)))


def _turns(rows: int, columns: int, period: int, sign: int, like: Values) -> Pair:
    steps = np.outer(range(rows), range(columns)) % period
    return _constant(np.exp(sign * 2j * np.pi * steps / period), like)


def _each(x: Values, function: Callable[[Tensor], Tensor]) -> Values:
    return x.each(function) if isinstance(x, Pair) else function(x)


def _resized(x: Values, length: int) -> Values:
    missing = length - x.shape[-1]
    if missing < 0:
        return x[..., :length]
    return _each(x, lambda part: pad(part, (0, missing))) if missing else x


def _transform(x: Values, length: int, sign: int, kept: int) -> Pair:
    """The first ``kept`` values of the unscaled transform of ``x``, which is cut or filled with zeros to ``length``."""
    if length <= _DIRECT:
        x = _resized(x, min(length, x.shape[-1]))
        w = _turns(x.shape[-1], kept, length, sign, x)
        if isinstance(x, Tensor):
            return Pair(x @ w.real, x @ w.imag)
        return Pair(x.real @ w.real - x.imag @ w.imag, x.real @ w.imag + x.imag @ w.real)
    x = _resized(x, length)
    rows = next(n for n in range(math.isqrt(length), 0, -1) if length % n == 0)
    if rows == 1:
        return _bluestein(x, length, sign)[..., :kept]
    # Cooley and Tukey's step: short transforms down the columns, a turn of each value, then along the rows.
    columns = length // rows
    y = _transform(_each(x, lambda t: t.unflatten(-1, (rows, columns)).mT), rows, sign, rows)
    y = (y * _turns(columns, rows, length, sign, x)).each(lambda t: t.mT)
    return _transform(y, columns, sign, -(-kept // rows)).each(lambda t: t.mT.flatten(-2)[..., :kept])


def _bluestein(x: Values, length: int, sign: int) -> Pair:
    """A transform of prime length, as a convolution with a chirp."""
    size = 1 << (2 * length - 2).bit_length()
    chirp = np.exp(sign * 1j * np.pi * (np.arange(length) ** 2 % (2 * length)) / length)
    kernel = np.concatenate([chirp, np.zeros(size - 2 * length + 1), chirp[:0:-1]]).conj()
    spectrum = _transform(_constant(chirp, x) * x, size, -1, size) * _constant(np.fft.fft(kernel) / size, x)
    return _transform(spectrum, size, 1, length) * _constant(chirp, x)


def _scaled(y: Pair, length: int, norm: str | None, inverse: bool) -> Pair:
    power = 0.5 if norm == "ortho" else int((norm == "forward") != inverse)
    return y * length**-power if power else y


def _along(transform: Callable[[Any, int | None, str | None], Any]) -> Callable[..., Any]:
    """A transform of the last axis, with the arguments that torch's has."""

    def call(input: Any, n: int | None = None, dim: int = -1, norm: str | None = None) -> Any:
        if dim in (-1, len(input.shape) - 1):
            return transform(input, n, norm)
        return _swapped(transform(_swapped(input, dim), n, norm), dim)

    return call


def _swapped(x: Values, dim: int) -> Values:
    return x.each(lambda part: part.transpose(dim, -1)) if isinstance(x, Pair) else x.transpose(dim, -1)


@_along
def fft(x: Values, n: int | None, norm: str | None) -> Pair:
    n = n or x.shape[-1]
    return _scaled(_transform(x, n, -1, n), n, norm, inverse=False)


@_along
def ifft(x: Values, n: int | None, norm: str | None) -> Pair:
    n = n or x.shape[-1]
    return _scaled(_transform(x, n, 1, n), n, norm, inverse=True)


@_along
def rfft(x: Tensor, n: int | None, norm: str | None) -> Pair:
    n = n or x.shape[-1]
    return _scaled(_transform(x, n, -1, n // 2 + 1), n, norm, inverse=False)


@_along
def irfft(x: Pair, n: int | None, norm: str | None) -> Tensor:
    n = n or 2 * (x.shape[-1] - 1)
    bins = np.arange(x.shape[-1])
    has_mirror = (bins > 0) & (2 * bins < n)
    sides = torch.tensor((2 * bins <= n) * (1 + has_mirror), dtype=x.real.dtype)
    signal: Tensor = ifft(x * sides, n, norm=norm).real
    return signal


def stft(input: Tensor, n_fft: int, hop_length: int | None = None, center: bool = True, **options: Any) -> Pair:
    """The plain form that BIOT takes: a rectangular window, and no padding."""
    is_weighted = options.get("window") is not None or options.get("win_length") or options.get("normalized")
    if center or is_weighted or options.get("onesided") is False or not options.get("return_complex"):
        raise NotImplementedError("torch.stft has an exported form only with center=False and no window")
    spectra: Pair = rfft(input.unfold(-1, n_fft, hop_length or n_fft // 4))
    return spectra.each(lambda part: part.mT)


FORMS: dict[Callable[..., Any], Callable[..., Any]] = {
    torch.fft.fft: fft,
    torch.fft.ifft: ifft,
    torch.fft.rfft: rfft,
    torch.fft.irfft: irfft,
    torch.stft: stft,
    torch.complex: Pair,
    torch.view_as_complex: lambda x: Pair(x[..., 0], x[..., 1]),
    torch.view_as_real: lambda z: torch.stack([z.real, z.imag], -1),
}
