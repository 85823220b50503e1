"""Handing objects to processes that were started afresh, and so share nothing with this one."""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import cloudpickle
import numpy as np

from eegdl.errors import InputError
from eegdl.nn import Decoder, Network
from eegdl.nn.stage import fresh_copy

_FEWEST_TO_MAP = 1 << 16  # Bytes of an array.
_ALIGNMENT = 64


class Undeliverable(InputError):
    """An object cannot be handed to another process."""


@contextmanager
def _delivering() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A user's own object can fail to be pickled, or to be found again, in any way.
        cause = " ".join(str(error).split()).rstrip(".")
        raise Undeliverable(f"A stage, loss or callback cannot be handed to another process: {cause}.") from error


class _Pickler(cloudpickle.Pickler):
    """Takes classes of a script or a notebook along, and makes a decoder again from its settings and weights."""

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, Decoder):
            reduced = super().reducer_override(value)
            if isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:
                reduced[2][0]["__qualname__"] = value.__qualname__  # Checkpoints go by it, and cloudpickle drops it.
            return reduced
        # torch cannot pickle every module. It refuses the constrained layers of braindecode's networks.
        stages = [fresh_copy(stage) for stage in value.stages]
        arguments = value.signal, value.classes, stages, fresh_copy(value.head), value.metadata, type(value.task)
        return _decoder, (arguments, value.state_dict(), value.pretrained, value.has_new_head)


def _decoder(arguments: tuple[Any, ...], weights: dict[str, Any], pretrained: bool, has_new_head: bool) -> Decoder:
    decoder = Decoder(*arguments)
    decoder.load_state_dict(weights)
    decoder.pretrained = pretrained
    decoder.has_new_head = has_new_head
    return decoder.eval()


@dataclass(frozen=True)
class Parcel:
    """An object in a private temporary folder. Its large arrays are mapped from there, and so are shared."""

    folder: Path

    @classmethod
    @contextmanager
    def of(cls, content: object) -> Iterator[Self]:
        """A parcel that lasts as long as the block."""
        with tempfile.TemporaryDirectory(prefix="eegdl-", ignore_cleanup_errors=True) as folder:
            parcel = cls(Path(folder))
            parcel._write(content)
            yield parcel

    def _write(self, content: object) -> None:
        spans = []
        with (self.folder / "arrays").open("wb") as arrays, (self.folder / "objects").open("wb") as objects:

            def is_kept_in_line(buffer: pickle.PickleBuffer) -> bool:
                size = buffer.raw().nbytes
                if size >= _FEWEST_TO_MAP:
                    spans.append((arrays.tell(), arrays.tell() + size))
                    arrays.writelines([buffer.raw(), bytes(-size % _ALIGNMENT)])
                return size < _FEWEST_TO_MAP

            with _delivering():
                _Pickler(objects).dump(Network.registered())
                _Pickler(objects, 5, is_kept_in_line).dump(content)
        (self.folder / "spans").write_bytes(pickle.dumps(spans))

    def open(self) -> Any:
        spans = pickle.loads((self.folder / "spans").read_bytes())
        buffers = []
        if spans:
            arrays = np.memmap(self.folder / "arrays", np.uint8, "c")
            buffers = [arrays[start:stop] for start, stop in spans]
        with (self.folder / "objects").open("rb") as objects, _delivering():
            for network in pickle.load(objects):
                Network.register(network)
            return pickle.load(objects, buffers=buffers)
