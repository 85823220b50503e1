"""A traced decoder as an ONNX file that describes itself."""

import logging
import string
import warnings
from typing import Any

import torch

from eegdl import __version__
from eegdl.client.bundle import header, sealed
from eegdl.errors import InputError, need
from eegdl.export.tracing import trace
from eegdl.nn import Decoder
from eegdl.nn.stage import settings_of, to_plain

# What ONNX Runtime has read since 1.14.
_OPSET = 18
_IR_VERSION = 8
_OUTPUT_NAMES = {"classification": "probabilities", "regression": "values"}


def metadata_of(decoder: Decoder) -> dict[str, Any]:
    """The metadata that a client needs to run a decoder. They hold no file name, and name no person."""
    signal = decoder.signal
    span = decoder.signal.span()
    stored = decoder.metadata
    use = stored.get("use", {})
    n_classes = len(decoder.classes)
    return {
        "eegdl": __version__,
        "model": stored.get("model", type(decoder.head).__name__),
        "channels": list(signal.channels),
        "sfreq": signal.sfreq,
        "unit": "uV",
        "n_times": signal.n_times,
        "tmin": signal.tmin,
        "window": list(signal.decoded),
        "margins": [span.start / signal.sfreq, (signal.n_times - span.stop) / signal.sfreq],
        "task": decoder.task.kind,
        "classes": list(decoder.classes),
        "alignment": None if decoder.alignment is None else settings_of(decoder.alignment),
        "threshold": use.get("threshold", 0.5),
        "priors": use.get("priors", [1 / n_classes] * n_classes),
        "evidence_weight": use.get("evidence_weight", 1.0),
        **{key: use.get(key) for key in ("step", "markers", "average", "events", "flashes", "choice", "alarm")},
        **{key: use.get(key) for key in ("control", "amplitude", "numbered")},
        "averages": use.get("averages", False),
        "places": to_plain(signal.places) if use.get("interpolates") else None,
        **{key: stored.get(key) for key in ("scores", "split", "fitted_on")},
        "simulated": stored.get("data", {}).get("simulated"),
    }


def _transposes_as_sums(graph: Any) -> None:
    """Rewrite the graph's float64 transposes in a form that ONNX Runtime does not fuse.

    ONNX Runtime up to 1.25 fuses a transpose into the product after it, and then has no float64 kernel for that.
    """
    onnx = need("onnx", "export")
    doubles = {value.name for value in graph.value_info if value.type.tensor_type.elem_type == onnx.TensorProto.DOUBLE}
    for node in graph.node:
        if node.op_type == "Transpose" and node.output[0] in doubles:
            order = node.attribute.pop().ints
            axes = string.ascii_lowercase[: len(order)]
            node.op_type = "Einsum"
            node.attribute.append(onnx.helper.make_attribute("equation", f"{axes}->{''.join(axes[i] for i in order)}"))


def convert(decoder: Decoder) -> tuple[torch.export.ExportedProgram, bytes]:
    """The program, and the bytes of ``model.onnx``."""
    need("onnxscript", "export")
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            logger.setLevel(logging.ERROR)
            program = trace(decoder)
            # The converter's optimiser takes a tiny constant for 0. ONNX Runtime simplifies the graph as it loads it.
            converted = torch.onnx.export(
                program,
                input_names=["windows"],
                output_names=[_OUTPUT_NAMES[decoder.task.kind]],
                opset_version=_OPSET,
                optimize=False,
                verbose=False,
            )
    except Exception as error:  # A user's own stage can fail to be traced in any way.
        while isinstance(error.__cause__, Exception):
            error = error.__cause__
        raise InputError(
            f"The decoder cannot be exported: {str(error).strip().splitlines()[0].rstrip('.')}. A stage of your own "
            "must use torch operations that ONNX has, and must not branch on values or on the batch size."
        ) from error
    finally:
        logger.setLevel(level)
    assert converted is not None
    model: Any = converted.model_proto
    graph = model.graph
    model.ir_version = _IR_VERSION
    _transposes_as_sums(graph)
    # Stack traces would carry the paths of the machine that exported it.
    for part in (model, graph, *graph.node, *graph.input, *graph.output, *graph.initializer, *graph.value_info):
        part.ClearField("metadata_props")
    graph.ClearField("value_info")
    for end in (*graph.input, *graph.output):
        end.type.tensor_type.shape.dim[0].dim_param = "batch"
    model.metadata_props.add(key="eegdl", value=header(metadata_of(decoder)))
    return program, sealed(model.SerializeToString())
