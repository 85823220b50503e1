"""Connectivity between channels."""

import functools
from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from eegdl.errors import InputError, check_choice
from eegdl.functional.analytic import analytic, band_spectrum, exact_band
from eegdl.functional.connectivity_measures import LAG_MEASURES, MEASURES, Measures, normalised
from eegdl.functional.filter_design import Band, check_band, check_bands
from eegdl.functional.filters import with_trained_edges
from eegdl.functional.precision import full_precision
from eegdl.functional.support import frugally, in_chunks, needs_frugality, needs_gradient
from eegdl.functional.thinning import thinned_band


def _check_axes(x: Tensor, *names: str) -> None:
    if x.ndim < len(names):
        raise InputError(f"Connectivity needs (..., {', '.join(names)}), not the shape {tuple(x.shape)}.")


def check_measures(measures: Sequence[str]) -> None:
    if isinstance(measures, str) or not measures:
        raise InputError(f"measures is a list such as [plv, wpli], not {measures!r}.")
    for measure in measures:
        check_choice("connectivity measure", measure, MEASURES)


def _of_narrow_band(x: Tensor, measure: str) -> Tensor:
    def connect(windows: Tensor) -> Tensor:
        return getattr(Measures(analytic(normalised(windows))), measure)()

    _check_axes(x, "channels", "time")
    return in_chunks(connect, x, item_dims=2, growth=1 if needs_gradient(x) else 4)  # Autograd keeps it all anyway.


@full_precision
def plv(x: Tensor) -> Tensor:
    """The phase-locking value over time, ``|mean exp(iΔφ)|`` (Lachaux et al. 1999; Mormann et al. 2000).

    Args:
        x: Narrow-band signals, ``(..., channels, time)``. Phases are those of their analytic signal.

    Returns:
        ``(..., channels, channels)``, from 0 to 1.
    """
    return _of_narrow_band(x, "plv")


@full_precision
def envelope_correlation(x: Tensor) -> Tensor:
    """The Pearson correlation over time of the envelopes ``|z|`` of the analytic signal (Bruns et al. 2000).

    Args:
        x: Narrow-band signals, ``(..., channels, time)``.

    Returns:
        ``(..., channels, channels)``, from −1 to 1.
    """
    return _of_narrow_band(x, "envelope_correlation")


@full_precision
def coherence(x: Tensor) -> Tensor:
    """The magnitude of coherency over time, ``|Σ z_i conj(z_j)| / √(Σ|z_i|² Σ|z_j|²)``, of the analytic signal.

    Args:
        x: Narrow-band signals, ``(..., channels, time)``.

    Returns:
        ``(..., channels, channels)``, from 0 to 1.
    """
    return _of_narrow_band(x, "coherence")


@full_precision
def pli(x: Tensor) -> Tensor:
    """The phase lag index, ``|mean sign(sin Δφ)|`` (Stam et al. 2007). ``sign`` takes the gradient of ``tanh``.

    Args:
        x: Narrow-band signals, ``(..., channels, time)``.

    Returns:
        ``(..., channels, channels)``, from 0 to 1.
    """
    return _of_narrow_band(x, "pli")


@full_precision
def wpli(x: Tensor) -> Tensor:
    """The weighted phase lag index, ``|Σ Im z_i conj(z_j)| / Σ |Im z_i conj(z_j)|`` (Vinck et al. 2011).

    Args:
        x: Narrow-band signals, ``(..., channels, time)``. ``z`` is their analytic signal.

    Returns:
        ``(..., channels, channels)``, from 0 to 1.
    """
    return _of_narrow_band(x, "wpli")


@full_precision
def plv_across_trials(x: Tensor) -> Tensor:
    """The phase-locking value over trials, at each time (Lachaux et al. 1999).

    Args:
        x: Narrow-band signals, ``(..., trials, channels, time)``.

    Returns:
        ``(..., time, channels, channels)``.
    """
    _check_axes(x, "trials", "channels", "time")
    return Measures(analytic(normalised(x)).transpose(-4, -1).contiguous()).plv()


def _in_bands(
    x: Tensor, sfreq: float, bands: Sequence[Band] | Tensor, order: int, span: slice, thin: bool
) -> Iterator[Measures]:
    if isinstance(bands, Tensor):
        yield from (Measures(analytic(y)[..., span]) for y in with_trained_edges(x, sfreq, bands, order).unbind(-2))
        return
    spectrum = band_spectrum(x)
    for band in bands:
        arguments = x, spectrum, check_band(band, sfreq), sfreq, order
        thinned = thinned_band(*arguments, span) if thin else None
        yield Measures(*thinned) if thinned else Measures(exact_band(*arguments)[..., span])


def _over_bands(
    x: Tensor,
    sfreq: float,
    bands: Sequence[Band] | Tensor,
    order: int,
    span: slice,
    measure: Callable[[Measures], Tensor],
    spare: int,
    thin: bool,
) -> Tensor:
    """Stack ``measure``, which gives ``(windows, measures, ...)``, over the bands as a third axis.

    It sees ``spare`` flat channels after the real ones.
    """
    _check_axes(x, "channels", "time")
    check_bands(bands, sfreq)
    length = x.shape[-1]
    start, stop, step = span.indices(length)
    if step != 1 or start >= stop:
        raise InputError(f"span must be a slice of consecutive samples among {length}, not {span}.")

    def of_bands(chosen: Sequence[Band] | Tensor, windows: Tensor) -> Tensor:
        signals = _in_bands(windows, sfreq, chosen, order, span, thin)
        return torch.stack(list(map(measure, signals)), 2)

    def connect(windows: Tensor) -> Tensor:
        windows = pad(normalised(windows - windows[..., :1]), (0, 0, 0, spare))
        trained = windows.requires_grad or (isinstance(bands, Tensor) and bands.requires_grad)
        if not (trained and needs_frugality(windows)):
            return of_bands(bands, windows)
        single_bands = [functools.partial(of_bands, bands[i : i + 1]) for i in range(len(bands))]
        return torch.cat([frugally(of_band, windows) for of_band in single_bands], 2)

    return in_chunks(connect, x, item_dims=2)


def by_measure(
    x: Tensor,
    sfreq: float,
    bands: Sequence[Band] | Tensor,
    measures: Sequence[str],
    order: int,
    span: slice,
    value: Callable[[Measures, str, int], Tensor],
    thinning: bool = True,
) -> Tensor:
    """Stack ``value`` as ``(..., measure, band, ...)``. It takes a band, a measure's name and the channel count."""
    check_measures(measures)
    n_channels = x.shape[-2] if x.ndim > 1 else 0
    # Matrix products are much quicker on a multiple of 4 rows, which is worth a few flat channels.
    spare = -n_channels % 4 if n_channels > 12 else 0
    thinning = thinning and x.dtype == torch.float32

    def values(names: list[str], signal: Measures) -> Tensor:
        return torch.stack([value(signal, name, n_channels) for name in names], 1)

    results: dict[str, Tensor] = {}
    for thin in (False, True):
        names = [name for name in measures if thin == (thinning and name not in LAG_MEASURES)]
        if names:
            stacked = _over_bands(x, sfreq, bands, order, span, functools.partial(values, names), spare, thin)
            results.update(zip(names, stacked.unbind(x.ndim - 2), strict=True))
    return torch.stack([results[name] for name in measures], x.ndim - 2)


@full_precision
def band_connectivity(
    x: Tensor,
    sfreq: float,
    bands: Sequence[Band] | Tensor,
    measures: Sequence[str] = ("plv",),
    order: int = 4,
    *,
    span: slice = slice(None),
) -> Tensor:
    """Connectivity over time in each band, from the analytic signal after a zero-phase Butterworth filter.

    In float32, a narrow, fixed band of a long signal is read at a lower rate, which moves a value by about 0.001 and
    seldom by 0.005. In float64, for ``pli`` and ``wpli``, and for trained bands, every sample counts.

    Args:
        x: Signals, ``(..., channels, time)``.
        sfreq: The sampling rate in Hz.
        bands: Pairs of edges in Hz, ``None`` for an open end. Gradients reach a ``(bands, 2)`` tensor.
        measures: Among `plv`, `envelope_correlation`, `coherence`, `pli` and `wpli`, by name.
        order: The order of the Butterworth design, as in SciPy.
        span: The samples to measure over. The rest only let the filter settle.

    Returns:
        ``(..., measure, band, channels, channels)``. A flat channel is connected to nothing.

    Example:
        >>> import torch
        >>> from eegdl.functional import band_connectivity
        >>> band_connectivity(torch.randn(16, 8, 1024), 256, [(4, 8), (8, 13)], ["plv"]).shape
        torch.Size([16, 1, 2, 8, 8])
    """

    def graphs(signal: Measures, name: str, n_channels: int) -> Tensor:
        return getattr(signal, name)()[:, :n_channels, :n_channels]

    return by_measure(x, sfreq, bands, measures, order, span, graphs)
