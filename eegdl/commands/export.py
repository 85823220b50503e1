"""``eegdl export``: a run's model as a bundle."""

from collections.abc import Sequence
from pathlib import Path

from eegdl.api.exporting import disown_personal_scores, export, windows_of_run
from eegdl.commands.trained import checkpoint_of
from eegdl.config.user_code import import_with_networks
from eegdl.nn import Decoder
from eegdl.notes import noting, say
from eegdl.pretrained import is_shipped, model_path
from eegdl.runs.stored import subjects_with_models


def run(
    path: str,
    out: str,
    format: str,
    model: str | None,
    subject: str | None,
    data: str | None,
    channels: Sequence[str] | None,
    imports: Sequence[str],
) -> None:
    import_with_networks(imports)
    file = checkpoint_of(model_path(path), model, subject)
    folder = Path(out).expanduser().absolute()
    decoder = Decoder.load(file)
    if channels is not None:
        decoder = decoder.for_channels(channels)
        decoder.metadata["scores"] = None  # They were measured on other channels.
    with noting():
        disown_personal_scores(decoder, subjects_with_models(file.parent) if file.name == "model.ckpt" else [])
        has_data = data is not None or not (is_shipped(path) or channels)
        check = export(decoder, folder, format, windows_of_run(decoder, file, data) if has_data else None)
    say(f"{check}\nBundle: {folder}")
