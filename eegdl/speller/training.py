"""Training on a calibration, by ``eegdl train`` and ``eegdl export`` in processes of their own."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from eegdl.errors import InputError


class BackgroundTraining:
    """Writes the run, the bundle and the log of the two commands beside the recording, under its name."""

    def __init__(self, recording: Path, overrides: Sequence[str]) -> None:
        self.run = recording.with_name(f"{recording.stem}-run")
        self.bundle = recording.with_name(f"{recording.stem}-bundle")
        self._log = recording.with_suffix(".log")
        # Names alone, as Hydra's grammar does not take every path.
        data = [f"data.path={recording.name}", "data.flashes=symbols"]
        self._commands = [
            ["train", *data, "baselines=none", "logger=csv", "relevance=0", *overrides, f"output_dir={self.run.name}"],
            ["export", self.run.name, "--out", self.bundle.name],
        ]
        self._process = self._start_next()

    def _start_next(self) -> subprocess.Popen[bytes]:
        with self._log.open("ab") as log:
            command = [sys.executable, "-m", "eegdl", *self._commands.pop(0)]
            environment = {**os.environ, "PYTHONIOENCODING": "utf-8"}
            return subprocess.Popen(
                command, cwd=self._log.parent, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def is_done(self) -> bool:
        status = self._process.poll()
        if status:
            lines = self._log.read_text("utf-8", "replace").strip().splitlines() or [f"It ended with {status}."]
            raise InputError(f"Training failed. {lines[-1].removeprefix('eegdl: ')} All is in {self._log}.")
        if status == 0 and self._commands:
            self._process = self._start_next()
            return False
        return status == 0

    def auc(self) -> float | None:
        """The decoder's, on held-out flashes."""
        models = json.loads((self.run / "metrics.json").read_text("utf-8"))["models"]
        return next(iter(models.values()))["auc"]["value"]

    def stop(self) -> None:
        self._process.terminate()
        self._process.wait()
