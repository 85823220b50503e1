"""A decoder as a graph of plain real operations, for any batch size."""

import copy
import math
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map_only

from eegdl.export.fourier import FORMS, Pair
from eegdl.functional.covariances import logarithm
from eegdl.nn import Decoder

_SQUARINGS = 28
_LOG = np.polynomial.Chebyshev.interpolate(lambda f: np.log1p(f) / f, 8, (0, 1)).convert(kind=np.polynomial.Polynomial)


def _logarithm(matrices: Tensor, resolution: float) -> Tensor:
    """The logarithm of positive definite matrices by products alone, since ONNX has no eigendecomposition.

    With ``E = I − A`` and eigenvalues in (0, 1], ``A (I + E)(I + E²)(I + E⁴)… = I``. Every factor has its eigenvalues
    from 1 to 2, where one short polynomial gives the logarithm.
    """
    eye = torch.eye(matrices.shape[-1], dtype=matrices.dtype)
    size = matrices.square().sum((-2, -1), keepdim=True).sqrt()
    flat = (size == 0).to(size.dtype)
    powers = [eye - matrices / (size + flat) - flat * eye]
    for _ in range(_SQUARINGS + 2):
        powers.append(powers[-1] @ powers[-1])
    # A factor's second, fourth and eighth powers are the next three, so degree 9 takes only two more products.
    stacked = torch.stack(powers, -3)
    c = [0.0, *_LOG.coef.tolist()]
    f1, f2, f4, f8 = (stacked[..., i : i + _SQUARINGS, :, :] for i in range(4))
    f6 = f2 @ f4
    odd = f1.flatten(-3, -2).mT @ (c[3] * f2 + c[5] * f4 + c[7] * f6 + c[9] * f8).flatten(-3, -2)
    rest = (c[1] * f1 + c[2] * f2 + c[4] * f4 + c[6] * f6 + c[8] * f8).sum(-3)
    return ((size + flat).log() + flat * math.log(resolution)) * eye - odd - rest


def _sigmoid(x: Tensor) -> Tensor:
    """A sigmoid that keeps its tail.

    ONNX Runtime's own rounds its tail to 0, and would cut the edges that a soft threshold has only faded.
    """
    return (1 + (-x).clamp_max(80).exp()).reciprocal()


_FORMS: dict[Callable[..., Any], Callable[..., Any]] = {**FORMS, logarithm: _logarithm, torch.sigmoid: _sigmoid}


def _varies(value: object) -> bool:
    if isinstance(value, Tensor):
        return type(value) not in (Tensor, nn.Parameter)
    return isinstance(value, Pair | torch.SymInt | torch.SymFloat | torch.SymBool)


class _Portable(TorchFunctionMode):
    """Gives the operations that are traced a form that ONNX has.

    It computes at once what does not depend on the windows, such as the design of a trained filter, so that the graph
    holds only the result.
    """

    def __init__(self, untraced: Executor) -> None:
        super().__init__()
        self.untraced = untraced

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if not any(map(_varies, tree_leaves((args, kwargs)))):
            return self.untraced.submit(function, *args, **kwargs).result()
        if function in _FORMS:
            with self:
                return _FORMS[function](*args, **kwargs)
        args, kwargs = tree_map_only(Tensor, self._own_storage, (args, kwargs))
        return function(*args, **kwargs)

    def _own_storage(self, x: Tensor) -> Tensor:
        if _varies(x):
            return x
        return self.untraced.submit(x.clone, memory_format=torch.contiguous_format).result()


class _Closed(nn.Module):
    """Hides the decoder's weights from the tracer, for which they are then constants."""

    def __init__(self, decoder: Decoder) -> None:
        super().__init__()
        self.decide = copy.deepcopy(decoder).cpu().eval().requires_grad_(False).forward

    def forward(self, windows: Tensor) -> Tensor:
        # Tracing belongs to a thread, so another thread is free of it.
        with ThreadPoolExecutor(1) as untraced, _Portable(untraced):
            return self.decide(windows).float()


def trace(decoder: Decoder) -> torch.export.ExportedProgram:
    """Trace a decoder, from float32 ``(batch, channels, time)`` to ``(batch, classes)``."""
    example = torch.zeros(3, *decoder.signal.shape)
    batch = torch.export.Dim.DYNAMIC
    return torch.export.export(_Closed(decoder).eval(), (example,), dynamic_shapes=({0: batch},), strict=False)
