"""Figures of the comparison of two groups."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from eegdl.report.page import Section, formatted
from eegdl.report.scalp import can_map, scalp_map
from eegdl.report.style import colour, logarithmic, panels, styled

_LEVEL = 0.05
_MOST = 40  # Features in one figure.


def _maps(tests: pd.DataFrame) -> list[Section]:
    mapped = [
        (name, of_feature)
        for name, of_feature in tests.groupby("feature", sort=False)
        if can_map(list(of_feature["electrode"]))
    ]
    if not mapped:
        return []
    figure, axes = panels(len(mapped[:_MOST]), 7, 1.4)
    top = max(2.0, -np.log10(tests["p_mw"].min()))
    for ax, (name, of_feature) in zip(axes, mapped, strict=False):
        values = -np.log10(of_feature["p_mw"])
        marked = of_feature["q_mw"] < _LEVEL
        image = scalp_map(ax, list(of_feature["electrode"]), values, marked, vlim=(0, top), cmap="Reds")
        ax.set_title(name, fontsize=7 if len(name) > 14 else 9)
    figure.colorbar(image, ax=axes, shrink=0.6, label="−log₁₀ p")
    caption = f"Mann–Whitney's p. Ringed electrodes pass a false discovery rate of {_LEVEL} over all tests."
    return [Section("Scalp maps", caption, figure)]


def _p_boxes(tests: pd.DataFrame) -> Section:
    groups = list(tests.dropna(subset="p_mw").groupby("feature", sort=False))[:_MOST]
    figure, axes = panels(2, 2, 0.8 + 0.17 * len(groups), sharey=True, sharex=True)
    for ax, (key, title) in zip(axes, {"p_mw": "Mann–Whitney", "p_ks": "Kolmogorov–Smirnov"}.items(), strict=True):
        ax.boxplot(
            [of_feature[key] for _, of_feature in groups], orientation="horizontal", flierprops={"markersize": 3}
        )
        ax.axvline(_LEVEL, color="0.6", ls=":")
        ax.set(title=title, xlabel="p, not adjusted", ylim=(len(groups) + 0.6, 0.4))
        logarithmic(ax, "x")
    axes[0].set_yticks(range(1, len(groups) + 1), [name for name, _ in groups])
    return Section("p over the electrodes", f"One box for each feature. Dotted: {_LEVEL}.", figure)


def _value_boxes(top: pd.DataFrame, x: NDArray[np.floating], y: NDArray[np.int64], classes: Sequence[str]) -> Section:
    figure, axes = panels(len(top), 4, 2.0)
    for ax, row in zip(axes, top.itertuples(), strict=True):
        groups = [x[y == i, row.Index] for i in range(2)]
        ax.boxplot(groups, tick_labels=classes, showfliers=False, widths=0.55, medianprops={"color": "black"})
        for i, values in enumerate(groups):
            ax.scatter(i + 1 + np.linspace(-0.18, 0.18, len(values)), values, s=9, color=colour(i), linewidths=0)
        ax.set_title(f"{row.feature} {row.electrode}", fontsize=9)
    return Section(
        "The features that differ most", "One dot for each person. Being chosen, they look too good.", figure
    )


def _distance_sections(table: pd.DataFrame, distance: str) -> list[Section]:
    sets = table[table["by"] == "set"]
    sections = []
    figure, axes = panels(4, 4, 2.7, sharey=True)
    for ax, ((test, order), rows) in zip(axes, sets.groupby(["test", "order"], sort=False), strict=True):
        for i, (name, line) in enumerate(rows.groupby("name", sort=False)):
            ax.plot(line["n_features"], line["p"], ".-", color=colour(i), lw=1, label=name)
        ax.axhline(_LEVEL, color="0.6", ls=":")
        ax.set(title=f"{test.upper()}, {order}", xlabel="Features")
        logarithmic(ax, "y")
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes[0].set_ylabel("p, not adjusted")
    figure.legend(handles=axes[0].get_lines()[:-1], loc="outside lower center", ncols=7)
    caption = (
        f"Tests on {distance} distances, as features are added in selected or random order. Selection is repeated "
        "under every permutation, without which its p would mean nothing."
    )
    sections.append(Section("Electrode sets", caption, figure))
    for by, rows in table[table["by"] != "set"].groupby("by", sort=False):
        wide = rows.pivot(index="name", columns="test", values=["statistic", "p", "q"]).sort_values(("p", "permanova"))
        columns = [(key, test) for test, key in itertools.product(("permanova", "anosim"), ("statistic", "p", "q"))]
        shown = wide[columns].head(10)
        shown = shown.set_axis(["PERMANOVA F", "p ", "q ", "ANOSIM R", "p", "q"], axis=1).reset_index(names=by.title())
        caption = f"Up to ten with the lowest p, each on all its values. q is adjusted over the {len(wide)}."
        sections.append(Section(f"Distances by {by}", caption, table=formatted(shown)))
    return sections


@styled
def group_sections(
    tests: pd.DataFrame,
    distances: pd.DataFrame,
    distance: str,
    x: NDArray[np.floating],
    y: NDArray[np.int64],
    classes: Sequence[str],
) -> list[Section]:
    top = tests.nsmallest(8, "p_mw").dropna(subset="p_mw")
    sizes = np.bincount(y)
    columns = {"feature": "Feature", "electrode": "Electrode", "rank_biserial": "Rank-biserial r", "hedges_g": "g"}
    columns |= {"p_mw": "p (MW)", "q_mw": "q (MW)", "p_ks": "p (KS)", "q_ks": "q (KS)"}
    caption = (
        f"{sizes[1]} {classes[1]} against {sizes[0]} {classes[0]}. Of {tests['p_mw'].count():,} Mann–Whitney tests, "
        f"{(tests['p_mw'] < _LEVEL).sum()} have p < {_LEVEL}, and {(tests['q_mw'] < _LEVEL).sum()} pass that false "
        f"discovery rate (q). Effects are above 0 where {classes[1]} is higher."
    )
    return [
        Section("Feature by feature", caption, table=formatted(top[list(columns)].rename(columns=columns))),
        *_maps(tests),
        _p_boxes(tests),
        _value_boxes(top, x, y, classes),
        *_distance_sections(distances, distance),
    ]
