"""The library of templates, and its file."""

import json
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from eegdl.errors import InputError
from eegdl.files import atomic, locked

FORMAT = 1
_SETTINGS = ("channel", "sfreq", "remove_eyes", "robust", "simulated")

Segments = NDArray[np.float32]


def _none() -> Segments:
    return np.empty((0, 0), dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Library:
    """Segments of one second of one channel, each centred on its peak, in standard deviations.

    Attributes:
        channel, sfreq: What they were cut from.
        remove_eyes: Whether recordings have their eye components taken out.
        robust: Whether a channel's standard deviation is judged from its median deviation, which artefacts hardly move.
        simulated: Whether they come from simulated data. Those are never mixed with real ones.
        templates, background: ``(segments, samples)``, after a stimulus and away from any.
    """

    channel: str
    sfreq: float
    remove_eyes: bool = False
    robust: bool = True
    simulated: bool = False
    templates: Segments = field(default_factory=_none)
    background: Segments = field(default_factory=_none)

    @property
    def mean(self) -> Segments:
        return self.templates.mean(0)

    @property
    def spread(self) -> Segments:
        """The templates' standard deviation at each sample."""
        return self.templates.std(0)

    def _with(self, templates: Segments, background: Segments) -> Self:
        """The library with the segments that it does not have yet."""

        def joined(old: Segments, new: Segments) -> Segments:
            known = {row.tobytes(): row for row in (*old, *new.astype(np.float32))}
            return np.array(list(known.values())) if known else _none()

        return replace(
            self, templates=joined(self.templates, templates), background=joined(self.background, background)
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        file = Path(path).expanduser()
        if not file.is_file():
            raise InputError(f"{file} does not exist. Make the library with `eegdl templates add`.")
        try:
            with file.open("rb") as opened, np.load(opened, allow_pickle=False) as stored:
                version = int(stored["format"])
                if version <= FORMAT:
                    settings = json.loads(str(stored["settings"]))
                    return cls(**settings, templates=stored["templates"], background=stored["background"])
        except Exception as error:  # The readers' errors have no common type.
            raise InputError(f"{file} is damaged, or is no library of templates. It was left as it is.") from error
        raise InputError(f"{file} has format {version}, and this eegdl reads up to {FORMAT}. Upgrade eegdl.")

    def save(self, path: str | os.PathLike[str]) -> Self:
        """Add these segments to those in the file, and return what it then holds.

        Programs that save at once each keep the others' segments, and one that is killed leaves the file as it was.
        """
        file = Path(path).expanduser().resolve()
        settings = {name: getattr(self, name) for name in _SETTINGS}
        try:
            with locked(file.with_name(f".{file.name}.lock")):
                library = self.load(file) if file.exists() else self
                for name, value in settings.items():
                    if getattr(library, name) != value:
                        raise InputError(
                            f"{file} has {name}={getattr(library, name)}, not {value}. Use another library."
                        )
                library = library._with(self.templates, self.background)
                with atomic(file) as temporary, temporary.open("wb") as opened:
                    arrays = {"templates": library.templates, "background": library.background}
                    np.savez(opened, allow_pickle=False, format=FORMAT, settings=json.dumps(settings), **arrays)
        except OSError as error:
            raise InputError(f"Cannot write to {file}: {error.strerror}. It was left as it is.") from error
        return library
