"""Writing a bundle: the model, the client and the model card, after checking that the model is the decoder."""

import io
import shutil
import tempfile
import zipfile
from pathlib import Path

import jinja2
import numpy as np
import torch
from numpy.typing import NDArray

from eegdl.client import Bundle
from eegdl.errors import InputError, check_new_folder, need
from eegdl.export.onnx_model import convert
from eegdl.export.other_clients import write_for_other_clients
from eegdl.nn import Decoder

TOLERANCE = 1e-4
_PACKAGE = Path(__file__).parent.parent
_REQUIREMENTS = "numpy>=1.26\nonnxruntime>=1.20\npylsl>=1.18.6\n"


def client_archive() -> bytes:
    """The client's own source as one file, which Python runs and imports from."""
    sources = [_PACKAGE / name for name in ("__init__.py", "errors.py", "spellings.py")]
    sources += sorted((_PACKAGE / "client").glob("*.py"))
    buffer = io.BytesIO(b"#!/usr/bin/env python3\n")
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.writestr(zipfile.ZipInfo("__main__.py"), "from eegdl.client.command import main\n\nmain()\n")
        for source in sources:
            archive.writestr(zipfile.ZipInfo(source.relative_to(_PACKAGE.parent).as_posix()), source.read_bytes())
    return buffer.getvalue()


def _difference(decoder: Decoder, bundle: Bundle, windows: NDArray[np.float32]) -> float:
    """How far a bundle's outputs are from torch's: in probability, or in the targets' standard deviations."""
    with torch.no_grad():
        expected = torch.cat([decoder(batch) for batch in torch.from_numpy(windows).split(16)]).numpy()
    together = bundle.outputs(windows)
    alone = bundle.outputs(windows[0])
    difference = float(np.abs(np.vstack([together - expected, alone - expected[0]])).max()) / decoder.output_unit
    if not difference <= TOLERANCE:
        raise InputError(
            f"ONNX Runtime's outputs differ from torch's by {difference:.2g}, more than {TOLERANCE:g}, so no "
            "bundle was written. Rounding can tip a hard threshold or a covariance of low rank: give them some "
            "softness or shrinkage."
        )
    return difference


def write_bundle(decoder: Decoder, folder: Path, windows: NDArray[np.float32], source: str, pt2: bool = False) -> float:
    """Write a whole bundle or nothing. Returns how far its outputs on ``windows``, from ``source``, are off."""
    if not decoder.task.has_labels:
        raise InputError("This model was trained with no labels, and decides nothing. Tune it first, with init_from=.")
    need("onnxruntime", "export")
    check_new_folder(folder)
    program, model = convert(decoder.eval())
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f".{folder.name}.", dir=folder.parent) as temporary:
            draft = Path(temporary, "bundle")
            draft.mkdir()
            (draft / "model.onnx").write_bytes(model)
            bundle = Bundle(draft)
            difference = _difference(decoder, bundle, windows)
            (draft / "client.pyz").write_bytes(client_archive())
            (draft / "client.pyz").chmod(0o755)
            (draft / "requirements.txt").write_text(_REQUIREMENTS)
            write_for_other_clients(bundle, draft, decoder.output_unit)
            template = jinja2.Template((_PACKAGE / "export/card.md.j2").read_text("utf-8"), trim_blocks=True)
            card = template.render(
                m=bundle.metadata, decoder=decoder, checked=f"{len(windows)} {source}", difference=difference
            )
            (draft / "README.md").write_text(card, "utf-8")
            if pt2:
                for node in program.graph.nodes:
                    node.meta.pop("stack_trace", None)
                description = {"eegdl.json": bundle.metadata_json}
                torch.export.save(program, draft / "model.pt2", extra_files=description)
            if folder.exists():
                shutil.copytree(draft, folder, dirs_exist_ok=True)
            else:
                draft.rename(folder)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from error
    return difference
