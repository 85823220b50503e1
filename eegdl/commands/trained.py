"""The trained model that a command is given: a bundle, a run folder or a checkpoint."""

from collections.abc import Sequence
from pathlib import Path

from eegdl.client.bundle import Bundle, Model
from eegdl.errors import InputError, listing
from eegdl.runs.folder import checkpoint_path
from eegdl.runs.stored import baselines_in, subjects_with_models


def is_bundle(path: Path) -> bool:
    return path.suffix == ".onnx" or (path / "model.onnx").is_file()


def checkpoint_of(run: Path, model: str | None, subject: str | None) -> Path:
    """The checkpoint of a run's decoder or of its baseline ``model``, fitted on all subjects or on one."""
    if not run.is_dir():
        if model or subject:
            raise InputError("--model and --subject choose within a run folder. Give that, not a checkpoint.")
        return run
    file = checkpoint_path(run, subject=subject)
    if model is None and file.is_file():
        return file
    from eegdl.nn import Decoder

    primary = Decoder.load(run / "model.ckpt").metadata.get("model")
    file = checkpoint_path(run, None if model == primary else model, subject)
    if not file.is_file():
        raise InputError(
            f"{file} does not exist. The run has the models {listing([primary, *baselines_in(run)])}, and models of "
            f"single subjects for {listing(subjects_with_models(run))}."
        )
    return file


def open_model(path: Path, subject: str | None, imports: Sequence[str]) -> Model:
    """The model in a bundle, a run folder or a checkpoint. torch is imported only if it is no bundle."""
    if is_bundle(path):
        if subject:
            raise InputError("A bundle has one model. --subject chooses within a run folder.")
        return Bundle(path)
    from eegdl.config.user_code import import_with_networks
    from eegdl.export.torch_model import TorchModel
    from eegdl.nn import Decoder

    import_with_networks(imports)
    return TorchModel(Decoder.load(checkpoint_of(path, None, subject)))
