"""``eegdl export``: a run's model as a bundle."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegdl.errors import InputError, listing
from eegdl.export.bundle import write_bundle
from eegdl.export.other_clients import simulated_noise
from eegdl.nn import Decoder
from eegdl.nn.examples import evenly
from eegdl.nn.pipeline import batch_size
from eegdl.runs.stored import config_beside, subjects_with_models
from eegdl.workflows.data import is_simulated, load_windows
from eegdl.workflows.notes import noting, say
from eegdl.workflows.trained import checkpoint_of
from eegdl.workflows.user_code import import_with_networks

_MOST_WINDOWS = 256


def _sample_windows(decoder: Decoder, file: Path, data: str | None) -> tuple[NDArray[np.float32], str]:
    """Windows of the run's own data or, where those are out of reach, of noise."""
    most = min(_MOST_WINDOWS, batch_size(decoder.signal.shape))
    try:
        config = config_beside(file)
        config["data"].update(channels=list(decoder.signal.channels), sfreq=decoder.signal.sfreq)
        if data is not None:
            config["data"].update(path=data, subjects=None)
        with noting(show=False):
            windows = load_windows(config)
        if windows.signal != decoder.signal:
            raise InputError("The run's config.yaml gives other windows than the decoder takes.")
    except (InputError, KeyError, TypeError) as error:
        if data is not None:
            raise InputError(f"--data {data} cannot be used: {error}") from None
        say(f"Checking on simulated noise, as the run's data are out of reach: {error} --data names others.", "yellow")
        return simulated_noise(most, decoder.signal.shape), "windows of simulated noise"
    source = "simulated windows" if is_simulated(config) else "real windows"
    return windows.x[evenly(np.arange(len(windows)), most)], source


def _disown_personal_scores(decoder: Decoder, file: Path) -> None:
    """Where a run scored a model for each subject, nothing scored the pooled one. Earlier runs gave it their scores."""
    subjects = subjects_with_models(file.parent)
    if subjects and file.name == "model.ckpt":
        decoder.metadata["scores"] = None
        say(
            "This model pools all subjects, and was never scored: the run scored one model for each. Export one of "
            f"those with --subject ({listing(subjects, 6)}), or score a pooled model with split=by_subject.",
            "yellow",
        )


def run(
    path: str, out: str, format: str, model: str | None, subject: str | None, data: str | None, imports: Sequence[str]
) -> None:
    import_with_networks(imports)
    file = checkpoint_of(Path(path).expanduser().absolute(), model, subject)
    folder = Path(out).expanduser().absolute()
    decoder = Decoder.load(file)
    _disown_personal_scores(decoder, file)
    windows, source = _sample_windows(decoder, file, data)
    difference = write_bundle(decoder, folder, windows, source, pt2=format == "pt2")
    say(f"ONNX Runtime is within {difference:.1e} of torch on {len(windows)} {source}.\nBundle: {folder}")
