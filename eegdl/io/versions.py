"""Which source files decide how a recording reads. An edit to any other leaves its entry in the store valid."""

import functools
from collections.abc import Sequence
from pathlib import Path

from eegdl.io.devices import brainvision
from eegdl.io.tables import SUFFIXES, suffix_of

_TEXT = {*SUFFIXES, ".eea", ".easy"}
_EDF = {".edf", ".bdf"}
_ARRAYS = {".mat", ".npy", ".npz"}
# The modules that serve only some kinds of file, or none. All others count for every file.
_SERVED: dict[str, set[str]] = {
    "array_files": _ARRAYS,
    "named_arrays": _ARRAYS,
    "edf": _EDF,
    "xdf": {".xdf"},
    "sample_tables": _TEXT,
    "table_samples": _TEXT,
    "bci2000": {".dat"},
    "brainvision": {*brainvision.SUFFIXES, ".eeg"},
    "eeglab": {".set"},
    "emotiv": _TEXT | _EDF,
    "enobio": {".easy", ".nedf"},
    "muse": _TEXT,
    "openbci": _TEXT,
    "openvibe": _TEXT,
    **{name: set() for name in ("brainvision_writer", "channel_graphs", "discovery", "recorder")},
}
_PACKAGE = Path(__file__).parent


@functools.cache
def _modules(suffixes: frozenset[str]) -> tuple[str, ...]:
    files = (file for file in sorted(_PACKAGE.rglob("*.py")) if _SERVED.get(file.stem, suffixes) & suffixes)
    return tuple(file.relative_to(_PACKAGE.parent).as_posix() for file in files)


def modules_reading(path: Path, companions: Sequence[Path]) -> tuple[str, ...]:
    """The package's modules that read a file. Any recording may have its annotations in an EDF file."""
    return _modules(frozenset({suffix_of(path), *(_EDF & set(map(suffix_of, companions)))}))
