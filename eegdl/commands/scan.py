"""``eegdl scan``: find responses with no markers, by sliding a trained decoder along recordings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eegdl.client.bundle import Model
from eegdl.commands.reader_options import reader_options, with_read_option
from eegdl.commands.trained import checkpoint_of, is_bundle, open_model
from eegdl.config.data import windows_for_config
from eegdl.config.stored import config_beside
from eegdl.data.recordings import load_all, recordings_at
from eegdl.data.store import Store
from eegdl.errors import InputError
from eegdl.evaluation.scanning import Detector, Stretch, are_right, slide
from eegdl.experiment.loading import recordings_of
from eegdl.files import cache_home
from eegdl.notes import noting, say
from eegdl.pretrained import model_path
from eegdl.runs.tables import new_table, write_table

_ENOUGH = 1800.0  # Seconds of training signal after which no further recording is scanned.


def fit_detector(model: Model, run: Path, subject: str | None, data: str | None, precision: float) -> Detector:
    """Choose the threshold on the recordings that the model was trained on."""
    if is_bundle(run):
        raise InputError("A bundle does not name its training recordings. Give its run folder, or a --threshold.")
    try:
        config = config_beside(checkpoint_of(run, None, subject))
        changes = {"channels": list(model.channels), "sfreq": model.sfreq, "reject": None, "isolate": False}
        changes |= {} if data is None else {"path": data}
        with noting(show=False):
            windows = windows_for_config(config, True, **changes)
            recordings = recordings_of(windows.origin.data)
    except InputError as error:
        raise InputError(
            f"The threshold is chosen on the training recordings, which are out of reach: {error} Say where they are "
            "with --data, or give a --threshold."
        ) from None
    table = windows.table
    if subject is not None:
        table = table[table["subject"] == subject]
    of_targets = table[table["label"] == model.classes[1]]
    targets = {name: rows["onset"].to_numpy() for name, rows in of_targets.groupby("recording")}
    stretches: list[Stretch] = []
    with noting(show=False):
        for index in np.random.default_rng(0).permutation(len(recordings)):
            is_wanted = sum(len(part.onsets) * part.step for part in stretches) < _ENOUGH
            if is_wanted and recordings[index].name in targets:
                stretches += slide(model, recordings[index], windows.origin.data.open_store())
    if not stretches:
        raise InputError(f"The training recordings have no window of the class {model.classes[1]}.")
    detector = Detector.fit(stretches, targets, precision)
    right = are_right(detector.detect(stretches), targets)
    n_targets = sum(len(targets[name]) for name in {part.recording for part in stretches})
    say(
        f"Threshold {detector.threshold:.3f}. In the training recordings it finds {right.sum()} of {n_targets} "
        f"targets, in {len(right)} detections; expect less in others."
    )
    return detector


def run(
    model: str,
    path: str,
    out: str,
    precision: float,
    threshold: float | None,
    subject: str | None,
    data: str | None,
    imports: Sequence[str],
    read: Sequence[str],
) -> None:
    file = new_table(out)
    if not (0 < precision <= 1 and (threshold is None or 0 < threshold < 1)):
        raise InputError("--precision and --threshold are shares between 0 and 1, such as 0.8.")
    folder = model_path(model)
    decoder = open_model(folder, subject, imports)
    with noting(), with_read_option():
        recordings = recordings_at(path, **reader_options(read))
        load_all(recordings, Store(cache_home()))
        stretches = [part for recording in recordings for part in slide(decoder, recording, Store(cache_home()))]
    detector = Detector(threshold) if threshold else fit_detector(decoder, folder, subject, data, precision)
    detections = detector.detect(stretches)
    write_table(file, detections if len(recordings) > 1 else detections.drop(columns="recording"))
    say(f"{len(detections):,} detections: {file}")
