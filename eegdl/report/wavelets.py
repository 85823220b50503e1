"""Figures of wavelet denoising, and of the choice among wavelets."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from numpy.typing import NDArray

from eegdl.data.windows import Windows
from eegdl.errors import listing
from eegdl.nn import Decoder, Signal, WaveletDenoise
from eegdl.nn.stage import settings_of
from eegdl.nn.wavelets import WaveletStage
from eegdl.report.page import Section
from eegdl.report.style import colour, panels, styled

Array = NDArray[np.float32]


def _examples(windows: Windows) -> list[int]:
    """The first window of each class: a rule that cannot favour a good-looking one."""
    return [int(np.argmax(windows.y == i)) for i in range(len(windows.classes))]


def _denoised(classes: Sequence[str], signal: Signal, plain: Array, rebuilt: Mapping[str, Array]) -> Figure:
    """A figure of the denoised first channel, with a row for each class and a column for each wavelet."""
    figure, axes = panels(len(classes) * len(rebuilt), max(len(rebuilt), 2), 2.2, sharex=True, sharey=True)
    cells = itertools.product(enumerate(classes), rebuilt)
    for ax, ((i, label), name) in zip(axes, cells, strict=True):
        ax.plot(1000 * signal.times, plain[i, 0], color="0.65", lw=0.9)
        ax.plot(1000 * signal.times, rebuilt[name][i, 0], color=colour(i), lw=1.8)
        ax.set_title(f"{label}, {name}")
    figure.supxlabel("Time (ms)", fontsize=9)
    figure.supylabel(signal.channels[0], fontsize=9)
    return figure


def _caption(keep: Sequence[str] | None) -> str:
    levels = "all levels" if keep is None else f"{listing(keep)} alone"
    return f"The first window or average of each class as the transform gets it (grey), and rebuilt from {levels}."


@styled
@torch.no_grad()
def denoising_sections(windows: Windows, decoder: Decoder) -> list[Section]:
    """What the decoder's first wavelet stage keeps, if it has one."""
    x = torch.from_numpy(windows.x[_examples(windows)])
    for stage in decoder.stages:
        if isinstance(stage, WaveletStage):
            denoise = WaveletDenoise(**settings_of(stage)).build(stage.input)
            denoise.load_state_dict(stage.state_dict())
            figure = _denoised(windows.classes, stage.input, x.numpy(), {stage.wavelet: denoise(x).numpy()})
            return [Section("Wavelet denoising", _caption(stage.keep), figure)]
        x = stage(x)
    return []


@styled
def choice_sections(
    windows: Windows,
    signal: Signal,
    plain: Array,
    rebuilt: Mapping[str, Array],
    sizes: pd.DataFrame,
    tests: pd.DataFrame,
    keep: Sequence[str],
) -> list[Section]:
    """The report of ``analysis=wavelet_choice``."""
    titles = {"rms": "RMS of the reconstruction", "rms_error": "RMS of what is left out"}
    groups = sizes.groupby("wavelet", sort=False)
    summary = pd.DataFrame({"Wavelet": list(rebuilt)})
    figure, axes = panels(2, 2, 2.8)
    for ax, (measure, title) in zip(axes, titles.items(), strict=True):
        values = [of_wavelet for _, of_wavelet in groups[measure]]
        summary[title] = [f"{of_wavelet.mean():.3f} ± {of_wavelet.std():.3f}" for of_wavelet in values]
        ax.boxplot(values, tick_labels=list(rebuilt), medianprops={"color": colour(1)}, flierprops={"ms": 3})
        ax.set_title(title)
    anova = tests.iloc[0]
    caption = (
        f"Mean ± standard deviation over {len(plain):,} z-scored windows or averages, rebuilt from {listing(keep)}. "
        f"One-way ANOVA on the RMS of the reconstruction: F = {anova['statistic']:.3g}, p = {anova['p']:.2g}."
    )
    shown = tests.assign(
        measure=tests["measure"].map(titles),
        statistic=tests["statistic"].map("{:.4g}".format),
        p=tests["p"].map("{:.2g}".format),
    )
    examples = _examples(windows)
    waves = _denoised(windows.classes, signal, plain[examples], {name: y[examples] for name, y in rebuilt.items()})
    return [
        Section("Wavelets compared", caption, figure, summary),
        Section(
            "Tests",
            "Every wavelet sees the same windows. The ANOVA ignores that pairing; the rank test uses it. Both count "
            "windows, not people, as independent.",
            table=shown.rename(columns={"measure": "Measure", "test": "Test", "statistic": "Statistic"}),
        ),
        Section("Wavelet denoising", _caption(keep), waves),
    ]
