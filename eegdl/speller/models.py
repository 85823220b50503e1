"""The speller's model: where it is found, and what the page says of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from eegdl.client.bundle import Bundle
from eegdl.errors import InputError

_WEAK = 0.7  # An AUC at which spelling is slow and often wrong.


@dataclass(frozen=True)
class LoadedModel:
    path: Path
    bundle: Bundle

    @classmethod
    def at(cls, path: Path) -> Self:
        """The model of a bundle, or of the latest one in the folder of a sitting."""
        if path.is_dir() and not (path / "model.onnx").exists():
            files = sorted(path.glob("*/model.onnx"), key=lambda file: (file.stat().st_mtime, len(str(file)), file))
            if not files:
                raise InputError(
                    f"{path} has no model. Give a folder from `eegdl export`, or that of a sitting in which a "
                    "calibration was finished."
                )
            path = files[-1].parent
        bundle = Bundle(path)
        bundle.check_single_responses("The speller")
        return cls(path.absolute(), bundle)

    @property
    def auc(self) -> float | None:
        """The model's AUC on held-out flashes, if it was scored."""
        return (self.bundle.metadata.get("scores") or {}).get("auc", {}).get("value")

    @property
    def is_weak(self) -> bool:
        return self.auc is not None and self.auc < _WEAK

    @property
    def verdict(self) -> str:
        if self.auc is None:
            return "It has no held-out score."
        advice = "That is weak: check the electrodes, and calibrate again." if self.is_weak else ""
        return (
            f"Its AUC on held-out flashes is {self.auc:.2f}: that is how often a flash of the wanted symbol outranks "
            f"another. Guessing gives 0.5, and spelling needs about {_WEAK:g} or more. {advice}"
        ).strip()

    def view(self) -> dict[str, Any]:
        metadata = self.bundle.metadata
        simulated = bool(metadata.get("simulated"))
        return {"name": metadata["model"], "path": str(self.path), "simulated": simulated, "verdict": self.verdict}
