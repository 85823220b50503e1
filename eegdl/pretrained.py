"""The weights that ship with eegdl, which are named as ``pretrained:imagery`` wherever a run folder is taken."""

import os
from pathlib import Path

from eegdl.errors import check_choice

PREFIX = "pretrained:"
_PACKAGE = Path(__file__).parent
# A wheel has them inside the package, and a checkout beside it.
_FOLDER = next(filter(Path.is_dir, [_PACKAGE / "weights"]), _PACKAGE.parent / "checkpoints/pretrained")


def is_shipped(path: object) -> bool:
    return str(path).startswith(PREFIX)


def model_path(path: str | os.PathLike[str]) -> Path:
    """The absolute path of a run folder, a checkpoint or a bundle, or the folder of some shipped weights."""
    if not is_shipped(path):
        return Path(path).expanduser().absolute()
    name = str(path).removeprefix(PREFIX)
    check_choice("pretrained model", name, sorted(file.parent.name for file in _FOLDER.glob("*/model.ckpt")))
    return _FOLDER / name
