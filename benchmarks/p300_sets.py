"""Five P300 sets as one: each left out in turn, with no calibration and with 15 s, beside training from nothing."""

import argparse
import logging
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import eegdl
from benchmarks.transfer import outputs_on, trained
from eegdl.data.row_sets import apart
from eegdl.data.windows import Windows
from eegdl.evaluation.learning_curve import interval_of

SPELLING = {"sfreq": 256, "signal": ["train", "test"], "markers": ["ch10", "ch11"]}
SETS: dict[str, dict[str, Any]] = {
    "p300-speller": {
        "events": {1: "target", -1: "nontarget"},
        "read": {"ch_names": ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]},
    },
    "p300-spelling": {
        "flashes": "columns_rows",
        "read": {**SPELLING, "ch_names": ["Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"]},
    },
    "p300-guess-the-number": {},
    "p300-emotiv": {"events": {1: "target", 2: "nontarget"}},
    "p300-muse": {"events": {1: "nontarget", 2: "target"}},
}
SECONDS = 15
FEWEST_TARGETS = 2
SFREQ = 250.0


def windows_of(folder: Path, names: list[str], recipe: eegdl.Recipe, **settings: Any) -> Windows:
    sources = {name: {"path": folder / name, **SETS[name]} for name in names}
    return eegdl.load_windows(None, recipe, sources=sources, sfreq=SFREQ, **settings)


def calibration_and_test(person: Windows, seed: int) -> tuple[Windows, Windows]:
    """15 s of the first half, or as long as two targets take, from where the seed says; and the second half."""
    table = person.table
    rows = np.arange(len(person))
    test = rows[len(rows) // 2 :]
    usable = apart(table, rows, test)
    usable = usable[seed % 3 * len(usable) // 4 :]
    until_targets = np.searchsorted(np.cumsum(person.y[usable]), FEWEST_TARGETS) + 1
    calibration = usable[: max(round(SECONDS / interval_of(table)), until_targets)]
    return person.take(np.isin(rows, calibration)), person.take(np.isin(rows, test))


def aucs(folder: Path, name: str, seed: int) -> Iterator[dict[str, Any]]:
    """Each model's, for each person of the set that is left out. So short a calibration spares none to validate."""
    recipe = eegdl.recipe("p300", f"seed={seed}", "split.validation=0", "trainer.calibrate=false")
    others = trained(recipe, windows_of(folder, [other for other in SETS if other != name], recipe, channels="any"))
    with tempfile.TemporaryDirectory() as temporary:
        others.save(Path(temporary, "model.ckpt"))
        for start, tuning in {"from the others": replace(recipe, init_from=temporary), "from nothing": recipe}.items():
            windows = windows_of(folder, [name], tuning)
            for subject in windows.table["subject"].unique():
                calibration, test = calibration_and_test(windows.take(windows.table["subject"] == subject), seed)
                decoders = {"no calibration": others} if tuning.init_from else {}
                for key, decoder in {**decoders, start: trained(tuning, calibration)}.items():
                    yield {
                        "subject": subject,
                        "model": key,
                        "auc": roc_auc_score(test.y, outputs_on(decoder, test)[:, 1]),
                    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.p300_sets", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the sets")
    parser.add_argument("--only", nargs="+", choices=list(SETS), default=list(SETS))
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for name in options.only:
        rows = [row for seed in range(options.seeds) for row in aucs(options.data, name, seed)]
        people = pd.DataFrame(rows).pivot_table("auc", "subject", "model", sort=False)
        people.loc["mean"] = people.mean()
        print(f"\n{name}: AUC over {options.seeds} seed(s)\n{people.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
