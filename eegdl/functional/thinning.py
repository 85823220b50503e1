"""Means over time of a narrow band, from far fewer samples than the signal has.

A band's envelope and phase differences change slowly, so evenly spaced samples give their means. A short inverse FFT
gives exactly those samples. Only at the two ends of the window does the analytic signal change within a sample, often
by much, so there every sample is taken. Weights fade from one set of samples to the other.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from eegdl.functional.analytic import (
    band_spectrum,
    correction_amounts,
    exact_band,
    from_ends,
    near_ends,
    periodic_design,
)
from eegdl.functional.filter_design import Band
from eegdl.functional.spectra import one_sided
from eegdl.functional.support import CHUNK, constants, quick_length

_FEWEST = 1024  # Samples that a thinned band keeps at least.
_LONGEST_STEP = 16  # Longer steps would save little more, and need many samples at the ends.
_SILENT = 1e-6  # The gain under which frequencies above the band are dropped, and the same for weights.
_FADE = 6  # Thinned samples over which the weights fade at each end.
# The spectrum of a unit phasor falls as width² / f³, and what it holds at the new rate aliases onto the mean. With
# width² / samples³ at this ratio, both counted in FFT bins, that moves a PLV by a standard deviation under 0.001.
_ALIASING = 7e-6


def _sampled(spectra: Tensor, used: int, length: int, kept: int) -> Tensor:
    """The spectra of ``kept`` even samples of the edge correction, which reaches past the band's ``used`` bins.

    Folding a spectrum is the same as sampling its signal. But the part near the Nyquist frequency flips its sign with
    each real sample, and means nothing between them, so it is read at real samples, odd and even in turn.
    """
    bins = torch.arange(spectra.shape[1])
    index = torch.arange(kept)
    towards_nyquist = (bins - used) / max(len(bins) / 2, len(bins) - used)
    high = torch.sin(math.pi / 2 * towards_nyquist.clamp(0, 1).double()) ** 2
    folded = pad(spectra * (1 - high), (0, -len(bins) % kept)).view(len(spectra), -1, kept).sum(1)
    nearest = (index * length // kept // 2 * 2 + index % 2) % length
    high_samples = torch.fft.ifft(spectra * high, length, norm="forward")[:, nearest]
    return folded + torch.fft.fft(high_samples, norm="forward")


def _design(band: Band, sfreq: float, order: int, length: int, start: int, stop: int) -> list[Tensor]:
    """The constants with which a band is thinned; or nothing, if thinning would save little."""
    gain, *corrected, spectra = periodic_design(band, sfreq, order, length)
    gain = gain[::2]
    width = int((gain >= gain.max() / 2).sum())
    used = int((gain >= _SILENT * gain.max()).nonzero().max()) + 1
    share = (stop - start) / length
    against_aliasing = (width**2 / (_ALIASING * share)) ** (1 / 3)
    needed = max(_FEWEST / share, length / _LONGEST_STEP, used, against_aliasing)
    kept = quick_length(math.ceil(needed))
    if kept > 0.75 * length:
        return []

    scale = one_sided(length)[0] / length
    folded = _sampled(torch.view_as_complex(spectra.view(len(spectra), -1, 2)) * scale, used, length, kept)

    step = length / kept
    fade = math.ceil(_FADE * step)
    fine = torch.cat([torch.arange(fade), torch.arange(length - fade, length)])
    coarse = torch.arange(kept, dtype=torch.float64) * step

    def nearness(times: Tensor) -> Tensor:
        distance = torch.minimum(times + 0.5, length - 0.5 - times).abs()
        return torch.cos(math.pi / 2 * (2 * distance / fade - 1).clamp(0, 1)) ** 2

    covered = (coarse + step / 2).clamp(start - 0.5, stop - 0.5) - (coarse - step / 2).clamp(start - 0.5, stop - 0.5)
    coarse_weights = covered * (1 - nearness(coarse))
    fine_weights = ((fine >= start) & (fine < stop)) * nearness(fine.double())
    weights = torch.cat([coarse_weights, fine_weights])

    # The samples at the ends are a linear map of the signal near the ends, which the adjoint of the exact path gives.
    def adjoint(times: Tensor) -> Tensor:
        x = torch.zeros(len(times), length, dtype=torch.float64, requires_grad=True)
        ends = exact_band(x, band_spectrum(x), band, sfreq, order)[:, torch.arange(len(times)), times]
        return torch.stack([torch.autograd.grad(part.sum(), x, retain_graph=True)[0][:, nearby] for part in ends])

    reach = fade + corrected[0].shape[1]
    nearby = (
        torch.cat([torch.arange(reach), torch.arange(length - reach, length)]) if 2 * reach < length else slice(None)
    )
    maps = torch.cat([adjoint(times) for times in fine.split(max(1, CHUNK // length))], 1).flatten(0, 1)
    # Neighbouring samples of a narrow band are much alike, so a few amounts give them all.
    shapes, sizes, directions = torch.linalg.svd(maps, full_matrices=False)
    rank = int((sizes >= _SILENT * sizes[0]).sum())
    to_amounts = near_ends(sizes[:rank, None] * directions[:rank], _SILENT / 4)
    to_samples = shapes[:, :rank].T.unflatten(1, (2, -1)).mT.flatten(1)
    response = (gain * scale)[:used].repeat_interleave(2)
    roots = (weights / weights.sum()).clamp_min(0).sqrt()
    return [response, torch.view_as_real(folded).flatten(1), *to_amounts, to_samples, roots]


def thinned_band(
    x: Tensor, spectrum: Tensor, band: Band, sfreq: float, order: int, span: slice
) -> tuple[Tensor, Tensor, slice] | None:
    """The arguments of `Measures` for a band: its samples, the roots of their weights, and the evenly spaced ones."""
    length = x.shape[-1]
    if length <= _FEWEST:
        return None
    start, stop, _ = span.indices(length)
    design = constants(x, _design, band, sfreq, order, length, start, stop)
    if not design:
        return None
    response, folded, first, last, to_samples, roots = design
    passed = correction_amounts(x, band, sfreq, order) @ folded
    passed[..., : len(response)].addcmul_(spectrum[..., : len(response)], response)
    filtered_spectrum = torch.view_as_complex(passed.unflatten(-1, (-1, 2)))
    coarse = torch.view_as_real(torch.fft.ifft(filtered_spectrum, norm="forward"))
    fine = (from_ends(x, first, last) @ to_samples).unflatten(-1, (-1, 2))
    n_coarse = coarse.shape[-2]
    regular = slice(start * n_coarse // length, stop * n_coarse // length)
    return torch.cat([coarse, fine], -2).movedim(-1, -3), roots, regular
