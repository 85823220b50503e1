"""Each operation, its input, and its peers, every one used as well as we know how."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import bct
import braindecode.functional
import mne
import mne_connectivity
import numpy as np
import ptwt
import pyriemann.geometry.tangentspace
import pywt
import scipy.fft
import scipy.linalg
import scipy.signal
import scipy.sparse.csgraph
import threadpoolctl
import torch
import torchaudio.functional
from numpy.typing import NDArray
from torch import Tensor

import eegdl.functional as F

Array = NDArray[Any]

CORES = torch.get_num_threads()
SFREQ = 256.0
BANDS = [(1.5, 4.0), (4.0, 10.0), (10.0, 30.0), (30.0, 70.0), (70.0, 120.0)]
MEASURES = ["plv", "envelope_correlation"]
# A band in which torchaudio's single-polynomial filter is still stable in float32.
SOS = scipy.signal.butter(4, (8, 30), "band", fs=SFREQ, output="sos")
FREQS = [4.0, 8.0, 12.0, 20.0, 30.0, 45.0]
TAPS = scipy.signal.firwin(257, (1, 40), pass_zero=False, fs=SFREQ).astype(np.float32)


@dataclass(frozen=True)
class Peer:
    """Another library's way to the same result.

    Attributes:
        tensors: It takes a tensor on the device, and has a backward pass. Otherwise it takes a NumPy array.
        compared: The part of the output that must agree.
        tolerance: The largest difference allowed there, as a share of the output's root mean square.
    """

    run: Callable[[Any], Any]
    tensors: bool = False
    compared: Callable[[Array], Array] = np.asarray
    tolerance: float = 1e-3


@dataclass(frozen=True)
class Case:
    name: str
    shape: tuple[int, ...]
    run: Callable[[Tensor], Any]
    peers: dict[str, Peer]
    prepare: Callable[[Tensor], Tensor] = field(default=lambda x: x)


def by_hand(name: str, run: Callable[[Array], Any], tolerance: float = 1e-3) -> dict[str, Peer]:
    """A peer as it is called, and the same with the batch split by hand over a thread for each core."""

    def threaded(x: Array) -> Any:
        with threadpoolctl.threadpool_limits(1, "blas"), ThreadPoolExecutor(CORES) as pool:
            return list(pool.map(run, np.array_split(x, CORES)))

    def plain(x: Array) -> Any:
        with scipy.fft.set_workers(CORES):
            return run(x)

    return {
        name: Peer(plain, tolerance=tolerance),
        f"{name}, split over threads": Peer(lambda x: Pieces(threaded(x)), tolerance=tolerance),
    }


class Pieces(list[Any]):
    """Results for parts of a batch. Joining them is not charged to the peer."""


def as_array(output: Any) -> Array:
    """Any contender's output as one array: pieces joined along the batch, and several outputs along the last axis."""
    if isinstance(output, Pieces):
        return np.concatenate([as_array(piece) for piece in output])
    if isinstance(output, list | tuple):
        return np.concatenate([as_array(part) for part in output], -1)
    return output.detach().cpu().numpy() if isinstance(output, Tensor) else np.asarray(output)


def analytic(x: Array, band: tuple[float, float]) -> Array:
    sos = scipy.signal.butter(4, band, "band", fs=SFREQ, output="sos").astype(np.float32)
    return scipy.signal.hilbert(scipy.signal.sosfiltfilt(sos, x))


def scipy_connectivity(x: Array) -> Array:
    graphs = []
    for band in BANDS:
        z = analytic(x, band)
        envelope = np.abs(z)
        z *= 1 / envelope
        envelope -= envelope.mean(-1, keepdims=True)
        products = envelope @ envelope.mT
        norm = np.sqrt(products.diagonal(0, 1, 2))
        graphs.append(np.stack([np.abs(z @ z.conj().mT) / x.shape[-1], products / norm[:, None] / norm[..., None]], 1))
    return np.stack(graphs, 2)


def mne_bands(x: Array) -> Array:
    """Its PLV comes from wavelets. One per band is the least work, and gives other values than a Butterworth band."""
    centres = np.mean(BANDS, 1)
    plv = mne_connectivity.spectral_connectivity_time(x, centres, "plv", sfreq=SFREQ, n_cycles=3, verbose="error")
    with scipy.fft.set_workers(CORES):
        envelopes = [mne_connectivity.envelope_correlation(analytic(x, band), orthogonalize=False) for band in BANDS]
    correlations = np.stack([band.get_data("dense")[..., 0] for band in envelopes], 1)
    return np.stack([np.moveaxis(plv.get_data("dense"), -1, 1), correlations], 1)


def torchaudio_filtfilt(x: Tensor) -> Tensor:
    b, a = (torch.tensor(part, dtype=x.dtype, device=x.device) for part in scipy.signal.sos2tf(SOS))
    return torchaudio.functional.filtfilt(x, a, b, clamp=False)


def graph_peers(w: Array) -> list[Array]:
    n = w.shape[-1]
    lengths = np.divide(1, w, out=np.zeros_like(w), where=w > 0)
    paths = [scipy.sparse.csgraph.floyd_warshall(graph).sum() / (n * (n - 1)) for graph in lengths]
    return [np.array(paths)[:, None], np.array([bct.clustering_coef_wu(graph) for graph in w])]


def as_graphs(x: Tensor) -> Tensor:
    upper = torch.special.ndtr(x).triu(1)
    return upper + upper.mT


def banded_tikhonov(x: Array, alpha: float = 10.0) -> Array:
    n = x.shape[-1]
    diagonals = [
        np.pad(np.convolve(np.ones(n - 2), terms), (k, 0)) for k, terms in ((2, [1]), (1, [-2, -2]), (0, [1, 4, 1]))
    ]
    bands = alpha**2 * np.array(diagonals) + np.array([[0], [0], [1]])
    return scipy.linalg.solveh_banded(bands.astype(np.float32), x.reshape(-1, n).T, check_finite=False).T.reshape(
        x.shape
    )


def scipy_fir(x: Array) -> Array:
    return scipy.signal.oaconvolve(np.pad(x, ((0, 0), (0, 0), (128, 128)), "reflect"), TAPS[None, None], "valid", -1)


def numpy_wpli(x: Array) -> Array:
    z = scipy.signal.hilbert(x)
    out = np.zeros((*x.shape[:2], x.shape[1]), np.float32)
    real = z.real.copy()
    imag = z.imag.copy()
    for i in range(1, x.shape[1]):
        lag = imag[:, i, None] * real[:, :i] - real[:, i, None] * imag[:, :i]
        out[:, i, :i] = np.abs(lag.sum(-1)) / np.abs(lag).sum(-1)
    return out + out.mT


SHORT = (2048, 16, 256)
LONG = (16, 23, 15360)
TRIALS = (64, 23, 1024)
WITHIN = 0.045  # Of these graphs' root mean square of 0.21: a difference of under 0.01.
SOS32 = SOS.astype(np.float32)
CASES = [
    Case(
        "sosfiltfilt",
        SHORT,
        lambda x: F.sosfiltfilt(x, SOS),
        by_hand("SciPy", lambda x: scipy.signal.sosfiltfilt(SOS32, x)),
    ),
    Case(
        "sosfiltfilt",
        LONG,
        lambda x: F.sosfiltfilt(x, SOS),
        {
            **by_hand("SciPy", lambda x: scipy.signal.sosfiltfilt(SOS32, x)),
            # It does not pad, and its coefficients are rounded as one polynomial.
            "torchaudio": Peer(torchaudio_filtfilt, True, lambda y: y[..., 512:-512], 0.1),
        },
    ),
    Case(
        "band_connectivity",
        LONG,
        lambda x: F.band_connectivity(x, SFREQ, BANDS, MEASURES),
        {
            **by_hand("SciPy/NumPy", scipy_connectivity, WITHIN),
            "mne-connectivity": Peer(mne_bands, compared=lambda y: y[:, 1], tolerance=WITHIN),
        },
    ),
    Case(
        "plv",
        TRIALS,
        F.plv,
        {"braindecode": Peer(braindecode.functional.plv_time, True, tolerance=0.01)},
        lambda x: 10 * F.sosfiltfilt(x, SOS),
    ),
    Case(
        "wavedec",
        (2048, 16, 128),
        lambda x: F.wavedec(x, "coif4", 6),
        {
            **by_hand("PyWavelets", lambda x: pywt.wavedec(x, "coif4", level=6)),
            "ptwt": Peer(lambda x: ptwt.wavedec(x, "coif4", level=6, mode="symmetric"), True),
        },
    ),
    Case(
        "path length + clustering",
        (200, 64, 64),
        lambda w: [F.characteristic_path_length(w)[:, None], F.clustering_coefficient(w)],
        by_hand("SciPy + bctpy", graph_peers),
        as_graphs,
    ),
    Case("sosfilt", LONG, lambda x: F.sosfilt(x, SOS), by_hand("SciPy", lambda x: scipy.signal.sosfilt(SOS32, x))),
    Case("fir_filter", LONG, lambda x: F.fir_filter(x, TAPS), by_hand("SciPy", scipy_fir)),
    Case("hilbert", LONG, F.hilbert, by_hand("SciPy", scipy.signal.hilbert)),
    Case("tikhonov_smooth", LONG, lambda x: F.tikhonov_smooth(x, 10.0), by_hand("SciPy", banded_tikhonov)),
    Case(
        "wavedec",
        LONG,
        lambda x: F.wavedec(x, "coif4", 6),
        by_hand("PyWavelets", lambda x: pywt.wavedec(x, "coif4", level=6)),
    ),
    Case(
        "morlet",
        TRIALS,
        lambda x: F.morlet(x, SFREQ, FREQS, 5.0),
        by_hand("MNE", lambda x: mne.time_frequency.tfr_array_morlet(x, SFREQ, FREQS, n_cycles=5.0)),
    ),
    Case("welch", LONG, lambda x: F.welch(x, SFREQ)[1], by_hand("SciPy", lambda x: scipy.signal.welch(x, SFREQ)[1])),
    Case("wpli", TRIALS, F.wpli, by_hand("SciPy/NumPy", numpy_wpli)),
    Case(
        "tangent_space",
        (2048, 16, 256),
        F.tangent_space,
        by_hand("pyRiemann", lambda c: pyriemann.geometry.tangentspace.tangent_space(c, np.eye(16, dtype=np.float32))),
        F.covariance,
    ),
]
