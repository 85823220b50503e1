"""Figures of what the final decoder's stages learned."""

import math

import numpy as np
import pandas as pd
import pywt
import torch
from torch import Tensor

from eegdl.data.windows import Windows
from eegdl.nn import Decoder, Graphs, Stage
from eegdl.nn.examples import evenly
from eegdl.nn.pipeline import batch_size
from eegdl.nn.stage import filter_gains, fresh_copy
from eegdl.nn.wavelets import WaveletStage
from eegdl.report.page import Section
from eegdl.report.style import colour, panels, styled

_MOST_WINDOWS = 256
_MOST_LAYERS = 6
_MOST_NAMES = 32

Pair = tuple[Stage, Stage]  # A stage as it started, and as it was trained.


def _values(pairs: list[Pair]) -> list[Section]:
    rows = []
    for start, end in pairs:
        for name, value in end.learned().items():
            rows.append((f"{type(end).__name__}: {name}", f"{start.learned()[name]:.4g}", f"{value:.4g}"))
    table = pd.DataFrame(rows, columns=["Setting", "Start", "Learned"])
    return [Section("Learned settings", "In the final decoder. Frequencies are in Hz.", table=table)] if rows else []


def _responses(pairs: list[Pair]) -> list[Section]:
    filters = [(start, end) for start, end in pairs if filter_gains(end, torch.ones(1, dtype=torch.float64))]
    if not filters:
        return []
    figure, axes = panels(len(filters), 2, 2.6)
    for ax, (start, end) in zip(axes, filters, strict=True):
        frequencies = torch.linspace(0, end.input.sfreq / 2, 2049, dtype=torch.float64)
        before = filter_gains(start, frequencies)
        after = filter_gains(end, frequencies)
        for i, label in enumerate(after):
            ax.plot(frequencies, before[label], color=colour(i), ls="--", lw=0.9)
            ax.plot(frequencies, after[label], color=colour(i), lw=1.8, label=label)
        passed = torch.stack([*before.values(), *after.values()]).amax(0) > 0.01
        top = min(float(frequencies[-1]), 1.2 * float(frequencies[passed].max())) if passed.any() else None
        ax.set(title=type(end).__name__, xlabel="Frequency (Hz)", ylabel="Gain", xlim=(0, top))
        ax.legend()
    return [Section("Learned responses", "Each trained filter (solid), and where it started (dashed).", figure)]


def _wavelets(pairs: list[Pair]) -> list[Section]:
    trained = [
        (start, end) for start, end in pairs if isinstance(start, WaveletStage) and isinstance(end, WaveletStage)
    ]
    if not trained:
        return []
    figure, axes = panels(2 * len(trained), 2, 2.4)
    for i, pair in enumerate(trained):
        for stage, line, width in zip(pair, ("--", "-"), (0.9, 1.6), strict=True):
            wavelet = pywt.Wavelet(filter_bank=torch.as_tensor(stage.current_wavelet()).tolist())
            wavelet.orthogonal = True
            *functions, places = wavelet.wavefun(level=6)
            for ax, function, name in zip(axes[2 * i :], functions, ("Scaling function", "Wavelet"), strict=False):
                ax.plot(places, function, ls=line, lw=width, color=colour(0))
                ax.set(title=f"{name}, from {stage.wavelet}", xlabel="Taps")
    return [Section("Learned wavelet", "The trained wavelet (solid), and where it started (dashed).", figure)]


def _influence(windows: Windows, decoder: Decoder, index: int) -> Tensor:
    """For each edge out of a stage, its mean effect on the logits when it moves by one standard deviation."""
    rows = evenly(np.arange(len(windows)), _MOST_WINDOWS)
    graphs = []
    slopes = []
    n_batches = math.ceil(len(rows) / batch_size(windows.signal.shape))
    for batch in np.array_split(rows, n_batches):
        x = torch.from_numpy(windows.x[batch])
        with torch.no_grad():
            for stage in decoder.stages[: index + 1]:
                x = stage(x)
        graphs.append(x.requires_grad_())
        for stage in decoder.stages[index + 1 :]:
            x = stage(x)
        logits = decoder.head(x)
        contrasts = decoder.task.contrasts(logits).sum(0)
        gradients = [torch.autograd.grad(contrast, graphs[-1], retain_graph=True)[0] for contrast in contrasts]
        slopes.append(torch.stack(gradients, 1))
    slope = torch.cat(slopes).mean(0)
    effects = (slope + slope.mT) * torch.cat(graphs).detach().std(0)
    if len(effects) == 1:
        return effects[0]
    return effects[1] - effects[0] if len(effects) == 2 else effects.abs().amax(0)


def _connections(windows: Windows, decoder: Decoder) -> list[Section]:
    graph_outputs = [(i, stage.output) for i, stage in enumerate(decoder.stages) if isinstance(stage.output, Graphs)]
    if not graph_outputs:
        return []
    index, graphs = graph_outputs[0]
    effects = _influence(windows, decoder, index).nan_to_num() * (1 - torch.eye(len(graphs.nodes)))
    shown = sorted(effects.abs().amax((1, 2)).argsort(descending=True)[:_MOST_LAYERS].tolist())
    limit = float(effects.abs().max()) or 1.0
    figure, axes = panels(len(shown), 3, 3.1)
    for ax, layer in zip(axes, shown, strict=True):
        image = ax.imshow(effects[layer].numpy(), cmap="RdBu_r", vmin=-limit, vmax=limit)
        ticks = range(0, len(graphs.nodes), math.ceil(len(graphs.nodes) / _MOST_NAMES))
        names = [graphs.nodes[i] for i in ticks]
        size = 8 if len(ticks) <= 16 else 6
        ax.set_xticks(ticks, names, rotation=90, fontsize=size)
        ax.set_yticks(ticks, names, fontsize=size)
        ax.set_title(graphs.layers[layer])
    classes = windows.classes
    figure.colorbar(
        image,
        ax=axes,
        shrink=0.8,
        panchor=(0.5, 0.5),
        label={1: "Standard deviations of the label", 2: f"Log-odds of {classes[-1]}"}.get(len(classes), "Logit"),
    )
    caption = (
        "How far the final decoder's output moves, on average, when a connection grows by one standard deviation. "
        "This shows what it uses, and is no test of a difference between the classes."
    )
    return [Section("Learned connections", caption, figure)]


@styled
def learned_sections(windows: Windows, decoder: Decoder) -> list[Section]:
    """The trained settings, filter responses and wavelets, and the connections that the decoder relies on."""
    trained = [stage for stage in decoder.stages if list(stage.parameters())]
    pairs = [(fresh_copy(stage).build(stage.input), stage) for stage in trained]
    with torch.no_grad():
        sections = [*_values(pairs), *_responses(pairs), *_wavelets(pairs)]
    return [*sections, *_connections(windows, decoder)]
