"""Connectivity measures on analytic signals, ``(..., 2, channels, time)`` to ``(..., channels, channels)``.

Each is a product of matrices where it can be, and none forms channels × channels × time. ``move`` is applied to the
second of the two sets of channels: shifting or shuffling time there gives surrogates.
"""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from eegdl.functional.kernels.dispatch import Operation
from eegdl.functional.support import divide, frugally, root, with_gradient_of

Move = Callable[[Tensor], Tensor]

_TINY = 1e-20  # Added to the power of signals that `normalised` has scaled to at most 1.


def normalised(x: Tensor) -> Tensor:
    """Each channel scaled to a peak of 1, which no measure can tell, so that none depends on the unit."""
    peak = torch.maximum(x.detach().amax(-1, keepdim=True), -x.detach().amin(-1, keepdim=True))
    return x * divide(torch.ones_like(peak), peak)


def _cross_products(z: Tensor, move: Move | None) -> tuple[Tensor, Tensor]:
    """The two parts of ``Σ z_i conj(z_j)`` over time, from one product of all real and imaginary parts."""
    n = z.shape[-2]
    rows = z.flatten(-3, -2)
    sums = rows @ (move(rows) if move else rows).mT
    return sums[..., :n, :n] + sums[..., n:, n:], sums[..., n:, :n] - sums[..., :n, n:]


def _modulus(real: Tensor, imag: Tensor) -> Tensor:
    return root(real.square() + imag.square())


class Measures:
    """The measures of one analytic signal, which share its envelope.

    ``roots`` are the square roots of the samples' weights, which sum to 1. Lag measures need equal ones, as do
    surrogates: ``regular`` are the samples that are evenly spaced.
    """

    def __init__(self, z: Tensor, roots: Tensor | None = None, regular: slice = slice(None)) -> None:
        self.z = z
        self._regular = regular
        self.roots = z.new_full(z.shape[-1:], z.shape[-1] ** -0.5) if roots is None else roots

    @functools.cached_property
    def even(self) -> "Measures":
        return Measures(self.z[..., self._regular])

    @functools.cached_property
    def _power(self) -> Tensor:
        real, imag = self.z.unbind(-3)
        return (real * real).addcmul_(imag, imag).add_(_TINY)

    @functools.cached_property
    def _scale(self) -> Tensor:
        """The root of each sample's weight, over its envelope."""
        return self._power.rsqrt() * self.roots

    @functools.cached_property
    def phasors(self) -> Tensor:
        """The signal's phasors, each of the length ``roots``."""
        return self._compiled[0] if self._compiled else self.z * self._scale.unsqueeze(-3)

    @functools.cached_property
    def envelope(self) -> Tensor:
        """The signal's envelope less its mean, times ``roots``."""
        if self._compiled:
            return self._compiled[1].squeeze(-3)
        envelope = self._power * self._scale
        return torch.addcmul(envelope, (envelope @ self.roots)[..., None], self.roots, value=-1)

    @functools.cached_property
    def _compiled(self) -> tuple[Tensor, ...] | None:
        """`phasors` and `envelope` from one pass of a GPU's kernel, if there is one for this signal."""
        kernel = PHASORS.kernel_for(self.z, (self.roots,))
        return None if kernel is None else PHASORS.by_kernel(kernel, self.z, self.roots).split([2, 1], -3)

    @functools.cached_property
    def _synchrony(self) -> tuple[Tensor, ...] | None:
        """The sums over the phasors and the envelopes from a CPU's kernel, if there is one for this signal."""
        kernel = SYNCHRONY.kernel_for(self.z, (self.roots,))
        return None if kernel is None else SYNCHRONY.by_kernel(kernel, self.z, self.roots)

    def plv(self, move: Move | None = None) -> Tensor:
        return _modulus(*(self._synchrony[:2] if not move and self._synchrony else _cross_products(self.phasors, move)))

    def envelope_correlation(self, move: Move | None = None) -> Tensor:
        if not move and self._synchrony:
            products = self._synchrony[2]
        else:
            products = self.envelope @ (move(self.envelope) if move else self.envelope).mT
        variance = self.envelope.square().sum(-1) if move else products.diagonal(0, -2, -1)
        norm = root(variance - _TINY)  # The envelope of a flat channel varies by rounding alone.
        return divide(products, norm[..., None] * norm[..., None, :])

    def coherence(self, move: Move | None = None) -> Tensor:
        norm = root(self._power @ self.roots.square() - 2 * _TINY)
        return divide(_modulus(*_cross_products(self.z * self.roots, move)), norm[..., None] * norm[..., None, :])

    def pli(self, move: Move | None = None) -> Tensor:
        phasors = self.z * self._power.rsqrt().unsqueeze(-3)
        index = (_lag_signs(phasors, move) if move else LAG_SIGNS(phasors)).squeeze(-3).abs()
        return index if move else index + index.mT

    def wpli(self, move: Move | None = None) -> Tensor:
        return _lag_index(_lag_sums(self.z, move), is_upper=False) if move else _lag_index(LAG_SUMS(self.z))


class _InTorch(Measures):
    _compiled = None


def _lag_index(sums: Tensor, is_upper: bool = True) -> Tensor:
    """The wPLI from the sums of the lags and of their sizes, which may fill only the upper triangle."""
    total, size = sums.unbind(-3)
    index = divide(total.abs(), size)
    return index + index.mT if is_upper else index


def _phasors(z: Tensor, roots: Tensor) -> Tensor:
    """The two parts of the phasors and the envelope, as ``(..., 3, channels, time)``."""
    signal = _InTorch(z, roots)
    return torch.cat([signal.phasors, signal.envelope.unsqueeze(-3)], -3)


def _synchrony(z: Tensor, roots: Tensor) -> tuple[Tensor, ...]:
    """The two parts of the phasors' products, the envelopes' covariance, and the envelopes' means."""
    signal = _InTorch(z, roots)
    means = signal._power.sqrt() @ roots.square()
    return *_cross_products(signal.phasors, None), signal.envelope @ signal.envelope.mT, means


def _lag_signs(z: Tensor, move: Move | None = None) -> Tensor:
    def mean_sign(lag: Tensor) -> Tensor:
        return with_gradient_of(lag.sign().mean(-1), lambda: torch.tanh(4 * lag).mean(-1), lag).unsqueeze(-2)

    return _pairwise(mean_sign, z, move)


def _lag_sums(z: Tensor, move: Move | None = None) -> Tensor:
    return _pairwise(lambda lag: torch.stack([lag.sum(-1), lag.abs().sum(-1)], -2), z, move)


def _pairwise(reduce: Callable[[Tensor], Tensor], z: Tensor, move: Move | None) -> Tensor:
    """``reduce(Im(z_i conj(z_j)))`` as ``(..., values, channels, channels)``, one channel at a time.

    Without ``move``, only the upper triangle is computed.
    """

    def row(first: int, channel: Tensor, others: Tensor) -> Tensor:
        real, imag = channel.unbind(-3)
        other_real, other_imag = others[..., first:, :].unbind(-3)
        return torch.nn.functional.pad(reduce(imag * other_real - real * other_imag), (first, 0))

    others = move(z) if move else z
    cost = z.shape[-2] ** 2 * z.requires_grad
    rows = [
        frugally(functools.partial(row, 0 if move else i), channel, others, cost=cost)
        for i, channel in enumerate(z.split(1, -2))
    ]
    return torch.stack(rows, -2)


PHASORS = Operation("phasors", _phasors, item_dims=3, devices=("cuda",))
SYNCHRONY = Operation("synchrony", _synchrony, item_dims=3, devices=("cpu",))
LAG_SUMS = Operation("lag_sums", _lag_sums, item_dims=3)
LAG_SIGNS = Operation("lag_signs", _lag_signs, item_dims=3)

MEASURES = ("plv", "envelope_correlation", "coherence", "pli", "wpli")
LAG_MEASURES = ("pli", "wpli")  # They follow the sign of each sample, so they need every sample.
