"""Figures of the Tikhonov filter and of frequency bands."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy.signal
from numpy.typing import NDArray

from eegdl.report.page import Section
from eegdl.report.scalp import can_map, scalp_map
from eegdl.report.style import colour, logarithmic, panels, styled

Array = NDArray[np.floating]


@styled
def tikhonov_section(
    name: str, before: Array, after: Array, sfreq: float, curve: pd.DataFrame, alpha: float
) -> Section:
    """The report on Tikhonov filtering, for one channel of one recording."""
    figure, (wave, spectrum, corner) = panels(3, 3, 2.8, width_ratios=[2, 1.2, 1])
    shown = slice(len(before) // 2, len(before) // 2 + round(2 * sfreq))
    for label, x, style in [("before", before, "0.65"), ("after", after, colour(0))]:
        wave.plot(np.arange(len(x))[shown] / sfreq, x[shown] - before[shown].mean(), color=style, lw=1, label=label)
        frequencies, power = scipy.signal.welch(x, sfreq, nperseg=min(len(x), round(2 * sfreq)))
        spectrum.plot(frequencies[1:], 10 * np.log10(np.maximum(power[1:], 1e-12)), color=style, lw=1)
    wave.set(xlabel="Seconds", ylabel="µV")
    spectrum.set(xlabel="Hz", ylabel="dB re 1 µV²/Hz")
    points = np.log10(curve[["residual", "size"]].to_numpy())
    corner.plot(*points.T, color="0.4")
    chosen_point = [np.interp(alpha, curve["alpha"], coordinates) for coordinates in points.T]
    corner.plot(*chosen_point, "o", color=colour(1), label=f"α = {alpha:.3g}")
    corner.set(xlabel="log₁₀ residual", ylabel="log₁₀ penalty")
    figure.legend(loc="outside lower center", ncols=3)
    return Section(name, "The signal and its spectrum, before and after, and the L-curve of all channels.", figure)


@styled
def band_sections(
    name: str, x: Array, signals: Mapping[str, Mapping[str, Array]], sfreq: float, powers: pd.DataFrame
) -> list[Section]:
    """The report on the bands. ``signals`` are those of a few seconds ``x``, by method."""
    bands = list(powers["band"].unique())
    times = np.arange(len(x)) / sfreq
    figure, axes = panels(len(bands) + 1, 1, 0.75, sharex=True)
    axes[0].plot(times, x - x.mean(), color="0.3", lw=0.8)
    for ax, band in zip(axes[1:], bands, strict=True):
        for i, (method, by_band) in enumerate(signals.items()):
            ax.plot(times, by_band[band], color=colour(i), lw=0.8, label=method)
    for ax, label in zip(axes, ["signal", *bands], strict=True):
        ax.set_ylabel(label)
    axes[-1].set_xlabel("Seconds")
    figure.legend(handles=axes[1].get_lines(), loc="outside right center")
    sections = [Section("Band signals", f"{name}, in µV.", figure)]

    people = powers.groupby(["method", "group", "band", "subject"], sort=False)["power"].mean()
    figure, axes = panels(len(signals), 2, 2.6, sharey=True)
    for ax, method in zip(axes, signals, strict=True):
        groups = list(people[method].reset_index().groupby("group"))
        for i, (group, of_group) in enumerate(groups):
            places = of_group["band"].map(bands.index) + 0.2 * (i - (len(groups) - 1) / 2)
            ax.scatter(places, of_group["power"], s=12, color=colour(i), alpha=0.7, linewidths=0, label=group)
        ax.set(title=method, xticks=range(len(bands)), xticklabels=bands)
        logarithmic(ax, "y")
    axes[0].set_ylabel("µV²")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    sections.append(Section("Band powers", "One dot for each person: the mean over channels.", figure))

    by_fft = powers[powers["method"] == "fft"]
    shares = by_fft.pivot_table("relative", "channel", ["group", "band"], sort=False).dropna()
    if can_map(list(shares.index)):
        figure, axes = panels(shares.shape[1], len(bands), 1.6)
        for ax, (group, band) in zip(axes, shares, strict=True):
            limits = tuple(shares.xs(band, axis=1, level=1).stack().agg(["min", "max"]))
            image = scalp_map(ax, list(shares.index), shares[group, band], vlim=limits, cmap="viridis")
            figure.colorbar(image, shrink=0.6)
            ax.set_title(f"{band}, {group}", fontsize=9)
        sections.append(Section("Scalp maps", "Each band's share of the power in all of them, by FFT.", figure))
    return sections
