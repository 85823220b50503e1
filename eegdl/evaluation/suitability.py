"""Checking that windows which were cut from recordings suit a trained model."""

import logging

from eegdl.client.bundle import Model
from eegdl.client.scale import some_rows
from eegdl.data.windows import Windows
from eegdl.errors import InputError

log = logging.getLogger(__name__)

_UNIT_ADVICE = "Give the unit of the file's numbers with +data.read.unit=, or a factor with +data.read.scale=."
_NAMES_ADVICE = "If they are the same electrodes, name all of its channels to match with +data.read.ch_names=[...]."


def check_windows(model: Model, windows: Windows) -> None:
    """Refuse a recording in another unit than the model's, or one whose numbered channels are another device's."""
    for eeg in windows.numbered:
        model.check_numbered(eeg, _NAMES_ADVICE)
    for recording, rows in windows.table.groupby("recording", sort=False).indices.items():
        try:
            model.check_scale(windows.x[rows[some_rows(len(rows))]], _UNIT_ADVICE, is_whole=True)
        except InputError as error:
            raise InputError(f"{recording}: {error}") from None
