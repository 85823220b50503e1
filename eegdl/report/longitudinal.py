"""Figures of the longitudinal fits and of the Bayesian network."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

from eegdl.electrodes import scalp_places
from eegdl.report.page import Section
from eegdl.report.scalp import can_map, scalp_map
from eegdl.report.style import colour, panels, styled
from eegdl.stats.bayes_network import BayesNetwork

Array = NDArray[np.float64]

_MOST_PEOPLE = 24
_FRAMES = 16
_MARKS = "os^Dv<>"


def _moments(count: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, _FRAMES).astype(int)).tolist()


def _fits_section(logits: Mapping[str, Array], fits: pd.DataFrame, groups: list[str]) -> Section:
    shown = fits.head(_MOST_PEOPLE)
    figure, axes = panels(len(shown), 6, 1.3, sharex=True, sharey=True)
    for ax, row in zip(axes, shown.itertuples(), strict=True):
        log_times = np.log(np.arange(1, len(logits[row.subject]) + 1))
        ax.plot(log_times, logits[row.subject], ".", ms=3, color="0.55")
        ax.plot(log_times, row.beta0 + row.beta1 * log_times, color=colour(groups.index(row.group)))
        ax.set_title(f"{row.subject} ({row.group})", fontsize=8)
    figure.supxlabel("ln t", fontsize=9)
    figure.supylabel("logit fr", fontsize=9)
    return Section("The fits", f"The top eigenvalue's share in each segment t, for {len(shown)} people.", figure)


def _plane_section(fits: pd.DataFrame, groups: list[str]) -> Section:
    figure, (ax,) = panels(1, 1, 3.2)
    for (group, number), people in fits.groupby(["group", "cluster"]):
        style: dict[str, Any] = {"color": colour(groups.index(group)), "marker": _MARKS[(number - 1) % len(_MARKS)]}
        ax.plot(people["delta"], people["beta1"], ls="", label=f"{group}, cluster {number}", **style)
    ax.axhline(0, color="0.8", lw=0.8)
    usual_delta = float(fits["delta"].abs().median())
    if fits["delta"].abs().max() > 10 * usual_delta > 0:
        ax.set_xscale("symlog", linthresh=usual_delta)
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="δ = −β₀/β₁", ylabel="β₁")
    figure.legend(loc="outside right center")
    caption = "One mark for each person. δ is the ln t at which fr would be ½, and runs off as a slope nears 0."
    return Section("The (δ, β₁) plane", caption, figure)


def _curve_section(n_segments: int, fits: pd.DataFrame, groups: list[str]) -> Section:
    figure, (ax,) = panels(1, 1, 2.6)
    log_times = np.log(np.arange(1, n_segments + 1))
    scores = fits["beta0"].to_numpy()[:, None] + fits["beta1"].to_numpy()[:, None] * log_times
    curve = np.linspace(scores.min() - 0.3, scores.max() + 0.3, 200)
    ax.plot(curve, expit(curve), color="0.7")
    ax.set(xlabel="β₀ + β₁ ln t", ylabel="fr")
    dots = {name: ax.plot([], [], "o", color=colour(i), alpha=0.75, label=name)[0] for i, name in enumerate(groups)}
    ax.legend(loc="upper left")

    def draw(t: int) -> None:
        ax.set_title(f"Segment {t + 1}")
        for name, line in dots.items():
            of_group = scores[fits["group"] == name, t]
            line.set_data(of_group, expit(of_group))

    frames = [functools.partial(draw, t) for t in _moments(n_segments)]
    return Section("Along the logistic curve", "Each person's fitted share, over time.", figure, frames=frames)


@styled
def fit_sections(logits: Mapping[str, Array], fits: pd.DataFrame) -> list[Section]:
    """The report on the longitudinal fits, which have a row for each person, with their ``group`` and ``cluster``."""
    groups = sorted(fits["group"].unique())
    n_segments = max(map(len, logits.values()))
    return [_fits_section(logits, fits, groups), _plane_section(fits, groups), _curve_section(n_segments, fits, groups)]


@styled
def topographic_sections(logits: Mapping[str, Array], fits: pd.DataFrame, channels: Sequence[str]) -> list[Section]:
    """The report on the fits by channel, which have a row for each person and channel."""
    if not can_map(channels):
        return []
    sections = []
    people = fits.groupby("subject", sort=False)["group"].first()
    for key, title in [("beta1", "β₁"), ("beta0", "β₀")]:
        values = fits.pivot(index="subject", columns="channel", values=key).loc[people.index, list(channels)]
        maps = pd.concat([values.groupby(people).mean().rename(index="mean of {}".format), values.head(_MOST_PEOPLE)])
        low, high = np.percentile(maps, [2, 98])
        limits = (-max(-low, high), max(-low, high)) if key == "beta1" else (low, high)
        figure, axes = panels(len(maps), 7, 1.35)
        for ax, (name, row) in zip(axes, maps.iterrows(), strict=True):
            image = scalp_map(ax, channels, row, vlim=limits, cmap="RdBu_r" if key == "beta1" else "viridis")
            ax.set_title(name, fontsize=8)
        figure.colorbar(image, ax=axes, shrink=0.7, label=title)
        sections.append(Section(f"{title} over the scalp", "The same fit on each channel's variance.", figure))

    count = min(map(len, logits.values()))
    shares = {name: expit(logits[name][:count]) for name in people.index}
    courses = {}
    for group, members in people.groupby(people):
        courses[f"mean of {group}"] = np.mean([shares[name] for name in members.index], 0)
    courses |= dict(list(shares.items())[: 14 - len(courses)])
    limits = tuple(np.percentile(list(courses.values()), [2, 98]))
    figure, axes = panels(len(courses), 7, 1.35)

    def draw(t: int) -> Any:
        for ax, (name, course) in zip(axes, courses.items(), strict=True):
            ax.clear()
            image = scalp_map(ax, channels, course[t], vlim=limits, cmap="viridis")
            ax.set_title(f"{name}\nsegment {t + 1}", fontsize=8)
        return image

    figure.colorbar(draw(0), ax=axes, shrink=0.7, label="fr")
    moving = [functools.partial(draw, t) for t in _moments(count)]
    return [*sections, Section("fr over the scalp", "Each channel's share, segment by segment.", figure, frames=moving)]


@styled
def network_sections(networks: Mapping[str, BayesNetwork], observed: Mapping[str, pd.DataFrame]) -> list[Section]:
    names = list(next(iter(networks.values())).nodes.index)
    figure, axes = panels(2 * len(networks), 2, 3.9)
    for i, (group, network) in enumerate(networks.items()):
        for ax, title, matrix in zip(
            axes[2 * i :], ("implied", "observed"), (network.correlation, observed[group]), strict=False
        ):
            image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
            ax.set_xticks(range(len(names)), names, rotation=90, fontsize=7)
            ax.set_yticks(range(len(names)), names, fontsize=7)
            ax.set_title(f"{group}: {title}")
    figure.colorbar(image, ax=axes, shrink=0.5, label="Correlation")
    caption = "What the network implies, beside the data. Where they differ, it lacks an edge."
    sections = [Section("Correlations", caption, figure)]
    places = scalp_places(names)
    if len(places) < 2:
        return sections
    figure, axes = panels(len(networks), 2, 4.4)
    for ax, (group, network) in zip(axes, networks.items(), strict=True):
        turn = np.linspace(0, 2 * np.pi, 100)
        ax.plot(1.15 * np.cos(turn), 1.15 * np.sin(turn), [-0.1, 0, 0.1], [1.145, 1.27, 1.145], color="0.7")
        has_places = network.edges[["parent", "child"]].isin(list(places)).all(axis=1)
        for edge in network.edges[has_places].itertuples():
            arrow = {"arrowstyle": "-|>", "lw": 0.3 + 3 * min(1.5, abs(edge.weight)), "shrinkA": 10, "shrinkB": 10}
            arrow["color"] = "0.75" if edge.p >= 0.05 else colour(int(edge.weight > 0))
            ax.annotate("", tuple(places[edge.child]), tuple(places[edge.parent]), arrowprops=arrow)
        for name, (right, front) in places.items():
            ax.text(right, front, name, ha="center", va="center", fontsize=8)
        ax.set(title=group, aspect=1)
        ax.set_axis_off()
    caption = "From parent to child, as wide as the weight: orange above 0, blue under, grey where p is over 0.05."
    return [Section("The network on the scalp", caption, figure), *sections]
