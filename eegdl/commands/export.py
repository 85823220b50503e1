"""``eegdl export``: a run's model as a bundle."""

from collections.abc import Sequence
from pathlib import Path

from eegdl.api.exporting import disown_personal_scores, export, windows_of_run
from eegdl.commands.trained import checkpoint_of
from eegdl.config.user_code import import_with_networks
from eegdl.nn import Decoder
from eegdl.notes import noting, say
from eegdl.runs.stored import subjects_with_models


def run(
    path: str, out: str, format: str, model: str | None, subject: str | None, data: str | None, imports: Sequence[str]
) -> None:
    import_with_networks(imports)
    file = checkpoint_of(Path(path).expanduser().absolute(), model, subject)
    folder = Path(out).expanduser().absolute()
    decoder = Decoder.load(file)
    with noting():
        disown_personal_scores(decoder, subjects_with_models(file.parent) if file.name == "model.ckpt" else [])
        check = export(decoder, folder, format, windows_of_run(decoder, file, data))
    say(f"{check}\nBundle: {folder}")
