"""The overrides that ``eegdl inspect`` suggests for recordings with seizures or with sleep stages."""

import re

import pandas as pd

from eegdl.data.timeline import END, SEIZURE

Suggestion = tuple[list[str], str]  # Overrides, and what the user should check in them.

_EPOCH = 30  # Seconds in which sleep is scored.
_STAGE = re.compile(r"(?:(?:sleep)?[ _-]?stage[ _:-]*(\w+)|(w|wake|n[1-4]|r|rem))", re.IGNORECASE)
_STAGES = {
    "W": ("w", "wake"),
    "N1": ("1", "n1", "s1"),
    "N2": ("2", "n2", "s2"),
    "N3": ("3", "n3", "s3", "4", "n4", "s4"),
    "REM": ("r", "rem"),
}


def for_seizures(markers: pd.DataFrame, subjects: pd.Series) -> Suggestion | None:
    """The experiments to suggest where markers name seizures. A model for each patient needs two of each."""
    is_onset = markers["marker"].map(lambda marker: bool(SEIZURE.search(marker)) and not END.search(marker))
    counts = markers.loc[is_onset.astype(bool), "subject"].value_counts().reindex(subjects.unique(), fill_value=0)
    if not counts.any():
        return None
    detection = ["experiment=seizure_detection"]
    for_new_patients = "experiment=seizure_detection_any makes one detector for new patients."
    if counts.min() >= 2:
        return detection, f"This holds out each seizure of each patient in turn. {for_new_patients}"
    if (counts > 0).sum() >= 2:
        advice = "Some patients have too few seizures for a model of their own, so this holds out whole patients."
        return [*detection, "split=by_subject"], f"{advice} Check who the subjects are. {for_new_patients}"
    if counts.max() >= 2:
        return [*detection, f"data.subjects=[{counts.idxmax()}]"], "The other patients have no seizure."
    return detection, "It needs a second seizure: one to train on, and one to test on."


def for_seizure_clips(labels: pd.Series) -> Suggestion | None:
    """The experiment to suggest where the recordings have two labels, of which one says seizure."""
    names = sorted(labels.unique())
    ictal = list(filter(SEIZURE.search, names))
    if len(names) != 2 or len(ictal) != 1:
        return None
    positive = [] if ictal == names[1:] else [f"data.positive={ictal[0]}"]
    overrides = ["experiment=seizure_detection", f"data.label={labels.name}", *positive]
    return overrides, "This takes each recording as a clip that is all seizure, or all background."


def sleep_stages(markers: pd.DataFrame) -> dict[str, str]:
    """The markers that score sleep, each with its stage by the AASM's five; or none, if there are too few."""
    lasting = markers.groupby("marker")["seconds"].max()
    matches = {marker: _STAGE.fullmatch(marker.strip()) for marker in lasting.index[lasting >= _EPOCH - 0.5]}
    names = {marker: (match[1] or match[2]).lower() for marker, match in matches.items() if match}
    stages = {marker: stage for stage, own in _STAGES.items() for marker, name in names.items() if name in own}
    are_only_numbered = all(name.isdigit() for name in names.values()) and "sleep" not in " ".join(names).lower()
    return stages if len(set(stages.values())) >= 2 and not are_only_numbered else {}
