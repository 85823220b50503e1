"""Training on a calibration, by ``eegdl train`` and ``eegdl export`` in processes of their own."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eegdl.errors import InputError

OWN_OVERRIDES = ("data.flashes=symbols", "baselines=none", "logger=csv", "relevance=0")  # The user's follow these.
OWN_KEYS = ("data.path", "output_dir")


class BackgroundTraining:
    """Writes the run, the bundle and the log of the two commands beside the recording, under its name."""

    def __init__(self, recording: Path, overrides: Sequence[str]) -> None:
        self.run = recording.with_name(f"{recording.stem}-run")
        self.bundle = recording.with_name(f"{recording.stem}-bundle")
        self._log = recording.with_suffix(".log")
        self._began = time.monotonic()
        self._view: dict[str, Any] = {}
        # Names alone, as Hydra's grammar does not take every path.
        self._commands = [
            ["train", f"data.path={recording.name}", *OWN_OVERRIDES, *overrides, f"output_dir={self.run.name}"],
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

    def view(self) -> dict[str, Any]:
        """The ``step`` that it is at, the ``share`` of the steps that are done, and the ``seconds`` so far."""
        seconds = int(time.monotonic() - self._began)
        if seconds != self._view.get("seconds"):
            self._view = {**self._progress(), "seconds": seconds}
        return self._view

    def _progress(self) -> dict[str, Any]:
        if not self._commands:
            return {"step": "Exporting the model", "share": 0.8}
        fits = re.findall(r"^Fit (\d+) of (\d+)", self._log.read_text("utf-8", "replace"), re.MULTILINE)
        if not fits:
            return {"step": "Reading the recording", "share": 0.05}
        return {"step": f"Fit {len(fits)} of {fits[-1][1]} is done", "share": 0.2 + 0.5 * len(fits) / int(fits[-1][1])}

    def stop(self) -> None:
        self._process.terminate()
        self._process.wait()
