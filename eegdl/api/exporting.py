"""Writing a final model as a bundle, checked on the windows that it was made for."""

import logging
from pathlib import Path

import numpy as np

from eegdl.config.data import windows_for_config
from eegdl.config.stored import config_beside
from eegdl.data.montages import ANY
from eegdl.data.windows import Windows
from eegdl.errors import InputError, check_choice, listing
from eegdl.export.bundle import write_bundle
from eegdl.export.other_clients import simulated_noise
from eegdl.nn import Decoder
from eegdl.nn.examples import evenly
from eegdl.nn.pipeline import batch_size
from eegdl.notes import noting

log = logging.getLogger(__name__)

_MOST_WINDOWS = 256


def windows_of_run(decoder: Decoder, checkpoint: Path, data: str | None = None) -> Windows | None:
    """The windows of the run that a checkpoint lies in, or of the recordings at ``data``, if they can be read."""
    changes: dict[str, object] = {"channels": list(decoder.signal.channels), "sfreq": decoder.signal.sfreq}
    changes |= {} if data is None else {"path": data, "subjects": None, "sources": {}}
    try:
        with noting(show=False):
            config = {**config_beside(checkpoint), "task": type(decoder.task)}
            if data is None and config["data"]["channels"] == ANY:
                del changes["channels"]
            windows = windows_for_config(config, True, **changes).spelled_as(decoder.signal.channels)
        if windows.signal != decoder.signal:
            raise InputError("The run's config.yaml gives other windows than the decoder takes.")
    except (InputError, KeyError, TypeError) as error:
        if data is not None:
            raise InputError(f"--data {data} cannot be used: {error}") from None
        log.warning(
            f"Checking on simulated noise, as the run's data are out of reach: {error} Export's --data names others."
        )
        return None
    return windows


def disown_personal_scores(decoder: Decoder, subjects: list[str]) -> None:
    """Say that nothing has scored the model of all ``subjects``, if each has their own. Earlier runs gave it theirs."""
    if subjects:
        decoder.metadata["scores"] = None
        log.warning(
            "This model pools all subjects, and was never scored: the run scored one model for each. Export one of "
            f"those with --subject, or subject= in Python ({listing(subjects, 6)}), or score a pooled model with "
            "split=by_subject."
        )


def export(decoder: Decoder, folder: Path, format: str, windows: Windows | None) -> str:
    """Write a bundle, and say how well it matches torch: on some of the ``windows``, or else on noise."""
    check_choice("format", format, ["onnx", "pt2"])
    most = min(_MOST_WINDOWS, batch_size(decoder.signal.shape))
    if windows is None:
        sample = simulated_noise(most, decoder.signal.shape)
        source = "windows of simulated noise"
    else:
        sample = windows.x[evenly(np.arange(len(windows)), most)]
        source = "simulated windows" if windows.origin.is_simulated else "real windows"
    difference = write_bundle(decoder, folder, sample, source, pt2=format == "pt2")
    return f"ONNX Runtime is within {difference:.1e} of torch on {len(sample)} {source}."
