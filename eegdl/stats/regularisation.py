"""Tikhonov filters of whole signals, with their strength from the L-curve."""

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from eegdl.errors import InputError, check_choice
from eegdl.functional import tikhonov_smooth

FORMS = {"smoothing": np.geomspace(0.03, 300, 49), "published": np.linspace(0.05, 0.95, 46)}  # The α that are tried.


def _published(x: Tensor, alpha: float) -> Tensor:
    """The real part of the ``y`` with ``y (U + α² I) = x U``, for the unitary DFT matrix ``U``.

    As ``U⁴ = I``, the inverse is a cubic in ``U``, and ``U²`` reverses time.
    """
    if alpha == 1:
        raise InputError("The published form has no solution at alpha=1, as the DFT has an eigenvalue of -1.")
    a = alpha**2
    reversal = x.flip(-1).roll(1, -1)
    spectrum = torch.fft.fft(x, norm="ortho").real
    return (x + a**2 * reversal - (a + a**3) * spectrum) / (1 - a**4)


def tikhonov(x: ArrayLike, alpha: float, form: str = "smoothing") -> NDArray[np.float64]:
    """Filter along the last axis by Tikhonov (1963) regularisation.

    Args:
        x: Signals, ``(..., time)``. The result has their shape.
        alpha: The strength, which `l_curve` helps to choose.
        form: ``smoothing`` minimises ``‖y − x‖² + α²‖D²y‖²``. ``published`` solves ``y (U + α² I) = x U`` for the
            unitary DFT ``U``: it mixes the signal with its reversal and its spectrum, and is no low-pass.
    """
    check_choice("form of the Tikhonov filter", form, FORMS)
    if isinstance(alpha, str) or not alpha > 0:
        raise InputError(f"alpha must be above 0, not {alpha!r}.")
    values = torch.tensor(np.array(x, dtype=np.float64))
    return (tikhonov_smooth if form == "smoothing" else _published)(values, alpha).numpy()


def l_curve(x: ArrayLike, form: str = "smoothing") -> pd.DataFrame:
    """The L-curve (Hansen 1992), whose corner gives a strength for `tikhonov`.

    Args:
        x: Signals, ``(..., time)``.
        form: As for `tikhonov`.

    Returns:
        A row for each ``alpha``: the norm of the ``residual``, that of what the filter penalises as ``size``, and the
        ``curvature`` of their logarithms. The corner is where that is highest; it is a true corner only above 0.
    """
    check_choice("form of the Tikhonov filter", form, FORMS)
    signal = np.asarray(x, dtype=np.float64)
    rows = []
    if signal.shape[-1] < 4 or not np.diff(signal, 2).any():
        raise InputError("The L-curve needs a signal that is not flat.")
    for alpha in FORMS[form]:
        y = tikhonov(signal, alpha, form)
        penalised = np.diff(y, 2) if form == "smoothing" else y
        rows.append((alpha, np.linalg.norm(y - signal), np.linalg.norm(penalised)))
    curve = pd.DataFrame(rows, columns=["alpha", "residual", "size"])
    across = np.gradient(np.log(curve["residual"]))
    up = np.gradient(np.log(curve["size"]))
    curve["curvature"] = (across * np.gradient(up) - up * np.gradient(across)) / np.hypot(across, up) ** 3
    return curve.iloc[2:-2].reset_index(drop=True)  # The differences at the ends are one-sided.
