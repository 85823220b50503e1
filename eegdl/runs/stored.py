"""Finding the models of a finished run."""

from pathlib import Path
from urllib.parse import unquote

from eegdl.runs.folder import checkpoint_path


def subjects_with_models(run: Path) -> list[str]:
    return sorted(unquote(file.parent.name) for file in run.glob("subjects/*/model.ckpt"))


def baselines_in(folder: Path) -> dict[str, Path]:
    """The stored baselines of a run's folder, or of one subject's, by name."""
    return {unquote(file.stem): file for file in sorted(folder.glob("baseline/*.ckpt"))}


def checkpoints_in(run: Path, decoder: str) -> dict[tuple[str, str | None], Path]:
    """All the final models of a run whose decoder has this name, by their names and their subjects."""
    checkpoints: dict[tuple[str, str | None], Path] = {}
    for subject in [None, *subjects_with_models(run)]:
        file = checkpoint_path(run, subject=subject)
        files = {decoder: file, **baselines_in(file.parent)} if file.is_file() else {}
        checkpoints |= {(name, subject): file for name, file in files.items()}
    return checkpoints
