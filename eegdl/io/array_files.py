"""The arrays of numbers or text in a MATLAB or NumPy file, by name."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.errors import InputError, listing

Arrays = dict[str, np.ndarray]


def _flattened(stored: Mapping[str, Any], prefix: str = "") -> Arrays:
    """A file's variables by name, with a struct's fields as ``struct.field``, and a list's as ``list.1.field``."""
    arrays: Arrays = {}
    for name, value in stored.items():
        if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
            value = {str(i + 1): item for i, item in enumerate(value)}
        if isinstance(value, Mapping):
            arrays |= _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            try:
                array = np.asarray(value)
            except ValueError:  # A ragged cell array.
                continue
            if array.dtype.kind in "biufUS":
                arrays[prefix + name] = array if array.ndim == 3 else array.squeeze()
    return arrays


def load_arrays(path: Path) -> Arrays:
    if path.suffix.lower() == ".npy":
        # Mapping it checks the header's shape against the file before any memory is taken.
        return {"signal": np.load(path, mmap_mode="r", allow_pickle=False)}
    if path.suffix.lower() == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            return _flattened(archive)
    import pymatreader

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _flattened(pymatreader.read_mat(path))


def struct_of(name: str) -> str:
    """The prefix of a variable's name: ``data.`` for ``data.X``, and nothing for ``X``."""
    return name[: name.rfind(".") + 1]


def called(arrays: Arrays, names: set[str]) -> list[str]:
    """The variables that have one of these names, in any case and with or without underscores."""
    wanted = {name.replace("_", "") for name in names}
    return [name for name in arrays if name.rpartition(".")[2].lower().replace("_", "") in wanted]


def contents(arrays: Arrays) -> str:
    return listing(f"{name} {value.shape}" for name, value in arrays.items())


def choose(arrays: Arrays, option: str, named: object, candidates: list[str]) -> str | None:
    """The variable that is ``named``, with or without its struct; or else the one candidate."""
    if named is not None:
        candidates = [str(named)] if named in arrays else [name for name in arrays if name.endswith(f".{named}")]
        if not candidates:
            raise InputError(f"There is no variable {named}. The file has: {contents(arrays)}.")
    if len(candidates) > 1:
        runs = ", or several runs in a list" if option == "signal" else ""
        raise InputError(f"{listing(candidates)} could each be the {option}. Name one with +data.read.{option}={runs}.")
    return next(iter(candidates), None)


def words(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "S":
        values = values.astype(str)
    return [f"{value:.15g}" if isinstance(value, float) else str(value).strip() for value in values.tolist()]
