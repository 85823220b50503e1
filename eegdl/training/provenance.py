"""What a decoder's metadata say about its training, so that an export and a later run can rely on them."""

from typing import Any

from eegdl.data.lazy_windows import Cuts
from eegdl.data.windows import Windows
from eegdl.nn import Decoder
from eegdl.spellings import is_averaged


def recordings_seen(decoder: Decoder) -> set[str]:
    """The digests of the recordings that a decoder was trained on, or that any decoder before it was."""
    metadata = decoder.metadata
    return {*metadata.get("trained_on", []), *metadata.get("data", {}).get("digests", [])}


def input_of(windows: Windows) -> dict[str, Any]:
    """What a model keeps of its training windows, to check other input against."""
    return {
        "step": windows.step,
        "amplitude": windows.amplitude or None,
        "numbered": [list(eeg) for eeg in windows.numbered] or None,
        "averages": isinstance(windows.x, Cuts) and any(map(is_averaged, windows.x.signal.channels)),
    }


def note_training(decoder: Decoder, priors: list[float] | None, windows: Windows | None) -> None:
    """Record a fit that is about to start. What was measured on held-out windows belongs to the weights before it.

    Args:
        priors: The share of each class that the probabilities will assume.
        windows: The training data, if they were cut from recordings.
    """
    metadata = decoder.metadata
    metadata.pop("scores", None)
    metadata.pop("fitted_on", None)
    use = {key: value for key, value in metadata.get("use", {}).items() if key not in ("threshold", "evidence_weight")}
    if priors is not None:
        use["priors"] = priors
    if windows is not None:
        use |= input_of(windows)
        metadata["trained_on"] = sorted(recordings_seen(decoder) | set(windows.digests))
    metadata["use"] = use
