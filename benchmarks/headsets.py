"""One model of imagined movements for any headset: on eight montages, in another laboratory, and with few labels."""

import argparse
import logging
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from pyriemann.geometry.base import invsqrtm, logm
from scipy.signal import butter, sosfiltfilt
from sklearn.linear_model import LogisticRegression

import eegdl
from benchmarks.transfer import outputs_on, trained
from eegdl.data.windows import Windows
from eegdl.nn import Decoder

MONTAGES = {
    "all 64": None,
    "22 of the competitions": "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz",
    "19 of the 10-20 system": "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2",
    "Emotiv": "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4",
    "OpenBCI": "Fp1 Fp2 C3 C4 P7 P8 O1 O2",
    "Crown": "CP3 C3 F5 PO3 PO4 F6 C4 CP4",
    "Unicorn": "Fz C3 Cz C4 Pz PO7 Oz PO8",
    "C3 Cz C4": "C3 Cz C4",
}
EVENTS = {"left": "left", "right": "right"}
FOLDS = 5
Rows = Iterator[dict[str, Any]]


def recipe_of(seed: int, *overrides: str) -> eegdl.Recipe:
    """That of the shipped weights."""
    return eegdl.recipe("motor_imagery_any", "augment=mirror", "split=by_subject", f"seed={seed}", *overrides)


def of_people(windows: Windows, people: Any) -> Windows:
    return windows.take(windows.table["subject"].isin(people))


def accuracies(is_right: Any, windows: Windows, **columns: Any) -> Rows:
    for subject, accuracy in pd.Series(is_right).groupby(windows.table["subject"]).mean().items():
        yield {**columns, "subject": subject, "accuracy": accuracy}


def scored(decoder: Decoder, windows: Windows, **columns: Any) -> Rows:
    return accuracies(outputs_on(decoder, windows).argmax(1) == windows.y, windows, **columns)


def tangent_vectors(windows: Windows) -> np.ndarray:
    """The peer's: the log of each 8-30 Hz covariance, re-centred by its person's so far, less its mean so far."""
    sos = butter(4, (8, 30), "bandpass", fs=windows.signal.sfreq, output="sos")
    size = len(windows.signal.channels)
    upper = np.triu_indices(size)
    vectors = np.empty((len(windows), len(upper[0])))
    for rows in windows.table.groupby("subject").indices.values():
        x = sosfiltfilt(sos, windows.x[rows])[..., windows.signal.span()]
        covariances = x @ x.swapaxes(1, 2)
        covariances += 1e-3 * np.trace(covariances, axis1=1, axis2=2)[:, None, None] / size * np.eye(size)
        counts = np.arange(1, len(rows) + 1)[:, None]
        whiten = invsqrtm(covariances.cumsum(0) / counts[..., None])
        own = logm(whiten @ covariances @ whiten)[:, *upper] * np.where(upper[0] == upper[1], 1, np.sqrt(2))
        vectors[rows] = own - own.cumsum(0) / counts
    return vectors


def montages(data: Path, seed: int) -> Rows:
    """Cross-validated over people: one model on each montage, beside a peer that is trained for it."""
    recipe = recipe_of(seed)
    worn = {
        name: eegdl.load_windows(data / "imagery-people", recipe, events=EVENTS, channels=channels and channels.split())
        for name, channels in MONTAGES.items()
    }
    everyone = worn["all 64"]
    features = {name: tangent_vectors(windows) for name, windows in worn.items()}
    people = np.random.default_rng(seed).permutation(everyone.table["subject"].unique())
    for tested in np.array_split(people, FOLDS):
        is_test = everyone.table["subject"].isin(tested).to_numpy()
        decoder = trained(recipe, everyone.take(~is_test))
        for name, windows in worn.items():
            test = windows.take(is_test)
            yield from scored(decoder, test, model="one model", case=name)
            peer = LogisticRegression(C=0.1, max_iter=1000).fit(features[name][~is_test], windows.y[~is_test])
            yield from accuracies(peer.predict(features[name][is_test]) == test.y, test, model="peer", case=name)


def other_laboratory(data: Path, recipe: eegdl.Recipe) -> tuple[Windows, Windows]:
    """Sessions 1 to 3, and sessions 4 and 5."""
    windows = eegdl.load_windows(data / "imagery-sessions", recipe, sfreq=80.0)
    is_late = windows.table["session"].isin(["ses-4", "ses-5"])
    return windows.take(~is_late), windows.take(is_late)


def people(data: Path, seed: int) -> Rows:
    """With no calibration in another laboratory, against the number of people trained on."""
    recipe = recipe_of(seed)
    windows = eegdl.load_windows(data / "imagery-people", recipe, events=EVENTS)
    order = np.random.default_rng(seed).permutation(windows.table["subject"].unique())
    _, test = other_laboratory(data, recipe)
    for count in (5, 10, 25, 50):
        yield from scored(trained(recipe, of_people(windows, order[:count])), test, model="no calibration", case=count)


def calibration(data: Path, seed: int) -> Rows:
    """In that laboratory, against the person's last trials before sessions 4 and 5."""
    recipes = {
        "from pretrained:imagery": eegdl.recipe("motor_imagery", "init_from=pretrained:imagery", f"seed={seed}"),
        "from nothing": eegdl.recipe("motor_imagery", f"seed={seed}"),
    }
    for name, recipe in recipes.items():
        early, late = other_laboratory(data, recipe)
        if recipe.init_from:
            yield from scored(Decoder.load(recipe.init_from), late, model=name, case=0)
        for subject in early.table["subject"].unique():
            own = of_people(early, [subject])
            for count in (20, 40, 120, 360):
                decoder = trained(recipe, own.take(np.arange(len(own)) >= len(own) - count))
                yield from scored(decoder, of_people(late, [subject]), model=name, case=count)


def labels(data: Path, seed: int) -> Rows:
    """Ten people are tested. The other forty give their signal to self-supervision, and some of them their labels."""
    recipe = recipe_of(seed)
    pretext = recipe_of(seed, "task=self_supervised", "augment=none")
    windows = eegdl.load_windows(data / "imagery-people", recipe, events=EVENTS)
    order = np.random.default_rng(seed).permutation(windows.table["subject"].unique())
    test = of_people(windows, order[40:])
    with tempfile.TemporaryDirectory() as folder:
        unlabelled = eegdl.load_windows(data / "imagery-people", pretext, subjects=order[:40].tolist())
        trained(pretext, unlabelled).save(Path(folder, "model.ckpt"))
        for count in (2, 10, 40):
            for name, start in {"from self-supervision": folder, "from a random start": None}.items():
                decoder = trained(replace(recipe, init_from=start), of_people(windows, order[:count]))
                yield from scored(decoder, test, model=name, case=count)


def unequal(data: Path, seed: int) -> Rows:
    """The shipped weights in that laboratory, with each class in turn thinned to a fifth of the trials."""
    decoder = Decoder.load("pretrained:imagery")
    _, late = other_laboratory(data, recipe_of(seed))
    is_spared = np.random.default_rng(seed).random(len(late)) < 0.25
    for rare in (0, 1):
        windows = late.take(is_spared | (late.y != rare))
        is_right = outputs_on(decoder, windows).argmax(1) == windows.y
        for case, rows in {"the rare class": windows.y == rare, "the common class": windows.y != rare}.items():
            yield from accuracies(is_right[rows], windows.take(rows), model="pretrained:imagery", case=case)


PARTS: dict[str, Callable[[Path, int], Rows]] = {
    part.__name__: part for part in (montages, people, calibration, unequal, labels)
}


def draw(table: pd.DataFrame, file: Path) -> None:
    """The two curves of the manual, with a faint line for each person."""
    matplotlib.use("Agg")
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
    titles = {"people": "People trained on, with no calibration", "calibration": "Trials of calibration"}
    for ax, (part, title) in zip(axes, titles.items(), strict=True):
        rows = table[table["part"] == part].astype({"case": int})
        cases = sorted(rows["case"].unique())
        for number, (model, own) in enumerate(rows.groupby("model", sort=False)):
            curves = own.pivot_table("accuracy", "case", "subject")
            places = [cases.index(case) for case in curves.index]
            ax.plot(places, curves, color=f"C{number}", alpha=0.2, lw=0.8)
            ax.plot(places, curves.mean(axis=1), "o-", color=f"C{number}", label=model)
        ax.set_xticks(range(len(cases)), cases)
        ax.set_xlabel(title)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Accuracy on sessions 4 and 5")
    axes[1].legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    figure.savefig(file, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.headsets", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the sets")
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--csv", type=Path, metavar="FILE", help="also write each person's result there")
    parser.add_argument("--figure", type=Path, metavar="FILE", help="draw the curves of people and calibration")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows = []
    for part in options.only:
        for seed in range(options.seeds):
            rows += [{"part": part, "seed": seed, **row} for row in PARTS[part](options.data, seed)]
        table = pd.DataFrame(rows)
        means = table[table["part"] == part].pivot_table("accuracy", "case", "model", sort=False)
        print(f"\n{part}: accuracy over {options.seeds} seed(s)\n{means.round(3).to_string()}", flush=True)
        if options.csv:
            table.to_csv(options.csv, index=False)
    if options.figure:
        draw(table, options.figure)


if __name__ == "__main__":
    main()
