"""Figures of held-out predictions and of training."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from sklearn.metrics import roc_curve

from eegdl.nn.examples import evenly
from eegdl.report.page import Section
from eegdl.report.style import colour, panels, styled
from eegdl.tasks.classification_scores import confusion, mean_auc, scored_classes
from eegdl.training.callbacks import History, kept_epoch

_MOST_FOLDS = 200
_MOST_POINTS = 2000


@styled
def roc_section(predictions: pd.DataFrame, classes: Sequence[str]) -> Section:
    figure, (curves, spread) = panels(2, 2, 3.7)
    grid = np.linspace(0, 1, 501)
    models = predictions.groupby("model", sort=False)
    for i, (name, of_model) in enumerate(models):
        by_fold = of_model.groupby(["repeat", "fold"]).indices.values()
        rows = [fold for fold in by_fold if of_model["label"].iloc[fold].nunique() > 1]
        folds = [of_model.iloc[rows[k]] for k in evenly(np.arange(len(rows)), _MOST_FOLDS)]
        sensitivities = []
        for fold, label in itertools.product(folds, scored_classes(classes)):
            if (fold["label"] == label).any():
                false_rate, true_rate, _ = roc_curve(fold["label"] == label, fold[f"p_{label}"])
                sensitivities.append(np.interp(grid, false_rate, true_rate))
        mean = np.mean(sensitivities, axis=0)
        curves.plot([0, *grid], [0, *mean], color=colour(i), lw=1.2 if i else 2.2, zorder=2 if i else 3, label=name)
        aucs = [mean_auc(fold, classes) for fold in folds]
        offsets = np.linspace(-0.2, 0.2, len(aucs) + 2)[1:-1]
        spread.scatter(aucs, i + offsets, s=14, color=colour(i), alpha=0.7, linewidths=0)
        spread.vlines(mean_auc(of_model, classes), i - 0.32, i + 0.32, color="black")
    curves.plot([0, 1], [0, 1], color="0.7", ls=":")
    curves.set(xlabel="False positive rate", ylabel="True positive rate", xlim=(-0.01, 1), ylim=(0, 1.01))
    curves.legend(loc="lower right")
    spread.axvline(0.5, color="0.7", ls=":")
    spread.set_yticks(range(len(models)), predictions["model"].unique())
    spread.set(xlabel="AUC of each fold", ylim=(len(models) - 0.5, -0.5))
    which = f"{len(folds)} of the {len(rows):,} folds" if len(folds) < len(rows) else "the folds"
    return Section("ROC", f"The mean curve and the areas of {which}, with the mean of all. Dotted: chance.", figure)


@styled
def confusion_section(predictions: pd.DataFrame, classes: Sequence[str], tested: str) -> Section:
    models = predictions.groupby("model", sort=False)
    figure, axes = panels(len(models), 3, 1.4 + 0.35 * len(classes))
    for ax, (name, of_model) in zip(axes, models, strict=True):
        counts = confusion(of_model, classes)
        shares = counts / counts.sum(1, keepdims=True)
        ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect=0.6)
        for (row, column), share in np.ndenumerate(shares):
            text = f"{counts[row, column]:,.0f}" + (f"\n{share:.0%}" if len(classes) <= 4 else "")
            ax.text(column, row, text, ha="center", va="center", color="white" if share > 0.55 else "black", fontsize=8)
        ax.set_xticks(range(len(classes)), classes, rotation=0 if len(classes) <= 3 else 45)
        ax.set_yticks(range(len(classes)), classes)
        ax.set(title=name, xlabel="Predicted", ylabel="True")
    return Section(
        "Confusion matrices", f"The {tested} windows of all folds, shaded by their share of the true class.", figure
    )


@styled
def scatter_section(predictions: pd.DataFrame, tested: str) -> Section:
    models = predictions.groupby("model", sort=False)
    figure, axes = panels(len(models), 4, 2.6, sharex=True, sharey=True)
    ends = [predictions["label"].min(), predictions["label"].max()]
    for i, (ax, (name, of_model)) in enumerate(zip(axes, models, strict=True)):
        shown = of_model.iloc[evenly(np.arange(len(of_model)), _MOST_POINTS)]
        ax.scatter(shown["label"], shown["predicted"], s=9, color=colour(i), alpha=0.5, linewidths=0)
        ax.plot(ends, ends, color="0.4", ls=":")
        ax.set(title=name, xlabel="Label", ylabel="Predicted")
    return Section("Predicted against true", f"The {tested} predictions of all folds. Dotted: no error.", figure)


@styled
def curves_section(histories: Sequence[History]) -> Section:
    titles = {
        "train_loss": "Training loss",
        "val_loss": "Validation loss",
        "val_auc": "Validation AUC",
        "val_mae": "Validation error",
    }
    tables = [pd.DataFrame(history).set_index("epoch") for history in histories]
    keys = [key for key in titles if key in tables[0]]
    figure, axes = panels(len(keys), 3, 2.6)
    opacity = max(0.25, len(histories) ** -0.5)
    for ax, key in zip(axes, keys, strict=True):
        for history, table in zip(histories, tables, strict=True):
            curve = table.reindex(columns=keys)[key]
            kept = kept_epoch(history)
            ax.plot(curve.dropna(), color=colour(0), alpha=opacity, lw=1)
            ax.plot(kept, curve[kept], "o", color=colour(1), ms=3.5, zorder=3)
        ax.set(title=titles[key], xlabel="Epoch")
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if "val_auc" in keys:
        axes[-1].set_ylim(min(0.5, axes[-1].get_ylim()[0]), 1.02)
    return Section("Training curves", "One line per fold. The dot marks the epoch whose weights were kept.", figure)
