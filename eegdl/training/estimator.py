"""The place under which older pickles name `eegdl.DecoderClassifier`."""

from typing import Any

import eegdl.training


def __getattr__(name: str) -> Any:
    if name != "DecoderClassifier":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return eegdl.training.DecoderClassifier
