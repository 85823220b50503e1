"""Stages for steady-state responses to flicker (SSVEP). None counts on the flicker's phase."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import ClassVar

import torch
from torch import Tensor

from eegdl.descriptions import Features, Signal, per_band
from eegdl.errors import InputError, check_count, listing
from eegdl.functional import covariance, filter_bank
from eegdl.functional.covariances import inverse_root
from eegdl.functional.support import centre, constants, divide, root
from eegdl.nn.class_means import ClassMeans
from eegdl.nn.scaling import whitening
from eegdl.nn.stage import Accumulating, Stage
from eegdl.probes import SHRINKAGE, probes, sinusoids
from eegdl.spellings import frequency_named

_FLOOR = 1e-3  # Added to a score before its logarithm is taken, as a flat window's is 0.
_ITERATIONS = 22  # Of the inverse root: enough for that shrinkage with some hundred channels.


def flicker_frequencies(classes: Sequence[str]) -> list[float]:
    """The frequencies of the classes that are named by a number, as ``13`` or ``8.57 Hz``."""
    frequencies = list(map(frequency_named, classes))
    if not any(frequencies):
        raise InputError(
            f"No class is named by its flicker's frequency. They are {listing(classes)}. Name them as in "
            "'data.events={1:rest,2:13,3:17}'."
        )
    return sorted({frequency for frequency in frequencies if frequency})


def _check_frequencies(frequencies: Sequence[float], signal: Signal) -> None:
    are_numbers = isinstance(frequencies, Sequence) and all(isinstance(value, Real) for value in frequencies)
    if not (are_numbers and frequencies and all(0 < frequency < signal.sfreq / 2 for frequency in frequencies)):
        raise InputError(
            f"Flickers lie between 0 and {signal.sfreq / 2:g} Hz at this rate, and these are {frequencies}."
        )


def _multiples(frequency: float, harmonics: int, sfreq: float) -> list[float]:
    return [k * frequency for k in range(1, harmonics + 1) if k * frequency < sfreq / 2]


def _whitener(matrices: Tensor, shrinkage: float, iterations: int) -> Tensor:
    """The inverse root of covariances with a ridge. That of a flat window is the identity."""
    eye = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    variance = (matrices * eye).sum((-2, -1), keepdim=True) / matrices.shape[-1]
    return inverse_root(matrices + (shrinkage * variance + (variance == 0)) * eye, iterations)


def _probes(frequency: float, length: int, sfreq: float) -> list[Tensor]:
    return list(map(torch.from_numpy, probes(frequency, length, sfreq)))


def _peaks_of(frequencies: Sequence[float], harmonics: int, signal: Signal) -> list[float]:
    """All the flickers' harmonics, each once."""
    _check_frequencies(frequencies, signal)
    check_count("harmonics", harmonics)
    return sorted(
        {round(peak, 6) for frequency in frequencies for peak in _multiples(frequency, harmonics, signal.sfreq)}
    )


def _peak_covariances(x: Tensor, peaks: Sequence[float], signal: Signal) -> tuple[Tensor, Tensor]:
    """The covariances at each peak and around it, both ``(..., peaks, channels, channels)``, margins left out."""
    window = x[..., signal.span()].double()
    slopes = window[..., 1:] - window[..., :-1]  # Their spectrum is nearly flat, so drift does not leak.
    at_peaks = []
    around_peaks = []
    for peak in peaks:
        at, around = (slopes @ probe for probe in constants(slopes, _probes, peak, slopes.shape[-1], signal.sfreq))
        at_peaks.append(at @ at.mT)
        around_peaks.append(around @ around.mT)
    return torch.stack(at_peaks, -3), torch.stack(around_peaks, -3)


class FlickerResponse(Stage):
    """How far each harmonic of each flicker stands out from the frequencies around it, after Friman et al. (2007).

    The window's covariance at a harmonic is whitened by its own covariance around that, so a change of noise or of gain
    between sessions does not matter. Maps ``(channels, time)`` to the ratio of amplitudes, ``(peaks,)``, which is about
    1 where there is no response.

    Args:
        frequencies: Those of the flickers, in Hz. In a config, ``classes`` takes them from the classes' names.
        harmonics: How many multiples of each are taken, if they lie under the Nyquist frequency.
        log: Take the natural logarithm, whose spread is about the same for weak and strong responses.
    """

    _optional: ClassVar = {"log": False}

    def __init__(self, frequencies: Sequence[float], harmonics: int = 3, log: bool = False) -> None:
        super().__init__()
        self.frequencies = frequencies
        self.harmonics = harmonics
        self.log = log

    def describe(self, signal: Signal) -> Features:
        self._peaks = _peaks_of(self.frequencies, self.harmonics, signal)
        return Features((len(self._peaks),), tuple(f"snr:{peak:g}Hz" for peak in self._peaks))

    def transform(self, x: Tensor) -> Tensor:
        at, around = _peak_covariances(x, self._peaks, self.input)
        whiten = _whitener(around, SHRINKAGE, _ITERATIONS)
        ratios = root((whiten @ at * whiten).sum((-2, -1)) / x.shape[-2]).to(x.dtype)
        return (ratios + _FLOOR).log() if self.log else ratios


class FlickerSources(Accumulating):
    """The mixtures of channels in which the flickers stand out most in the training windows.

    Each harmonic is taken from the class that has most of it. Maps ``(channels, time)`` to ``(components, time)``.

    Args:
        frequencies, harmonics: As for `FlickerResponse`.
        components: The number of mixtures, at most one for each channel.
    """

    filters: Tensor

    def __init__(self, frequencies: Sequence[float], harmonics: int = 3, components: int = 3) -> None:
        super().__init__()
        self.frequencies = frequencies
        self.harmonics = harmonics
        self.components = components

    def describe(self, signal: Signal) -> Signal:
        check_count("components", self.components)
        self._peaks = _peaks_of(self.frequencies, self.harmonics, signal)
        count = min(self.components, len(signal.channels))
        self.register_buffer("filters", torch.eye(count, len(signal.channels)))
        return replace(signal, channels=[f"source{i + 1}" for i in range(count)])

    def _accumulate(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        covariances = ClassMeans()
        for x, y in batches:
            at, around = _peak_covariances(x, self._peaks, self.input)
            noise_power = around.diagonal(0, -2, -1).sum(-1)[..., None, None]
            covariances.add(torch.stack([divide(at, noise_power), divide(around, noise_power)], 1), y)
        at, around = covariances.means.unbind(1)
        whiten = whitening(around.mean((0, 1)), SHRINKAGE)
        whitened = whiten @ at @ whiten
        strongest = whitened.diagonal(0, -2, -1).sum(-1).argmax(0)
        response = whitened[strongest, torch.arange(len(strongest), device=strongest.device)].mean(0)
        directions = torch.linalg.eigh(response)[1].flip(1)[:, : len(self.filters)]
        self.filters.copy_(directions.T @ whiten)

    def transform(self, x: Tensor) -> Tensor:
        return self.filters.to(x.dtype) @ x


def _references(frequencies: tuple[float, ...], length: int, sfreq: float) -> list[Tensor]:
    """An orthonormal basis of the sinusoids, less their means."""
    waves = torch.from_numpy(sinusoids(frequencies, length, sfreq))
    return [torch.linalg.qr(centre(waves.T).T)[0] / math.sqrt(length)]


def _largest_eigenvalue(matrices: Tensor) -> Tensor:
    """The largest eigenvalue of positive semi-definite matrices, by repeated squaring, which exports."""
    eye = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    projector = matrices
    for _ in range(14):
        projector = projector @ projector
        projector = divide(projector, (projector * eye).sum((-2, -1), keepdim=True))
    return (projector * matrices).sum((-2, -1))


class FilterBankCCA(Stage):
    """The score of filter-bank canonical correlation for each flicker (Chen et al. 2015). It needs no training.

    Sub-band n starts 2 Hz under n times the lowest flicker and ends at 90 Hz, or near the Nyquist frequency. The score
    is the sum of its squared canonical correlations with the flicker's harmonics, weighted by n^-1.25 + 0.25. Maps
    ``(channels, time)`` to ``(frequencies,)``.

    Args:
        frequencies: As for `FlickerResponse`.
        harmonics: How many multiples of each flicker are taken, if they lie under the Nyquist frequency.
        sub_bands: At most this many.
        log: As for `FlickerResponse`.
    """

    _optional: ClassVar = {"log": False}

    def __init__(self, frequencies: Sequence[float], harmonics: int = 5, sub_bands: int = 5, log: bool = False) -> None:
        super().__init__()
        self.frequencies = frequencies
        self.harmonics = harmonics
        self.sub_bands = sub_bands
        self.log = log

    def describe(self, signal: Signal) -> Features:
        _check_frequencies(self.frequencies, signal)
        check_count("harmonics", self.harmonics)
        check_count("sub_bands", self.sub_bands)
        lowest = min(self.frequencies)
        top = min(90.0, 0.45 * signal.sfreq)
        edges = [max(n * lowest - 2, lowest / 2) for n in range(1, self.sub_bands + 1)]
        self._bands = [(edge, top) for edge in edges if edge < top - 2]
        return Features((len(self.frequencies),), tuple(f"cca:{frequency:g}Hz" for frequency in self.frequencies))

    def transform(self, x: Tensor) -> Tensor:
        sfreq = self.input.sfreq
        bands = centre(filter_bank(x, sfreq, self._bands)[..., self.input.span()].transpose(-3, -2).double())
        whitened = _whitener(covariance(bands), 1e-6, 28) @ bands
        scores = []
        for frequency in self.frequencies:
            peaks = tuple(_multiples(frequency, self.harmonics, sfreq))
            correlations = whitened @ constants(bands, _references, peaks, bands.shape[-1], sfreq)[0]
            scores.append(_largest_eigenvalue(correlations.mT @ correlations))
        weights = torch.arange(1, len(self._bands) + 1, dtype=bands.dtype, device=x.device) ** -1.25 + 0.25
        totals = (torch.stack(scores, -2) @ weights).to(x.dtype)
        return (totals + _FLOOR).log() if self.log else totals


class FlickerBands(Stage):
    """A narrow `FilterBank` around each flicker: ``(channels, time)`` to ``(channels × frequencies, time)``.

    Args:
        frequencies: As for `FlickerResponse`.
        width: That of each band, in Hz.
    """

    def __init__(self, frequencies: Sequence[float], width: float = 1.0) -> None:
        super().__init__()
        self.frequencies = frequencies
        self.width = width

    def describe(self, signal: Signal) -> Signal:
        _check_frequencies(self.frequencies, signal)
        self._bands = [(frequency - self.width / 2, frequency + self.width / 2) for frequency in self.frequencies]
        return per_band([f"{frequency:g}Hz" for frequency in self.frequencies], signal)

    def transform(self, x: Tensor) -> Tensor:
        return filter_bank(x, self.input.sfreq, self._bands, order=2).flatten(-3, -2)
