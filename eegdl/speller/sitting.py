"""One person at the speller: calibrating, training and spelling, with all of it recorded."""

import itertools
import math
import queue
from collections.abc import Callable
from pathlib import Path
from typing import Any

from eegdl.client.chunks import Chunk, Header
from eegdl.client.flashes import BAD_SIGNAL, CANCEL, DELETED, END, OWN_LINES, OWN_ROWS, RESUMED
from eegdl.client.inlets import tell
from eegdl.client.transcript import Transcript
from eegdl.errors import InputError
from eegdl.files import write_text
from eegdl.io.recorder import Recorder
from eegdl.speller.headset import Headset
from eegdl.speller.models import LoadedModel
from eegdl.speller.settings import Settings
from eegdl.speller.stimuli import Stimuli, Trial
from eegdl.speller.training import BackgroundTraining
from eegdl.speller.typist import Typist

CALIBRATE, WITH_MODEL, UNCALIBRATED = MODES = ("calibrate", "model", "uncalibrated")
REQUESTS = (*MODES, "pause", "resume", "delete", "done")
_TAIL = 1.5  # Seconds of signal that are awaited after a copied letter's last flash,
_LEAD = 2.0  # and those for which the page waits before the first.
_PAUSED = "Paused. All so far is kept, and an unfinished letter starts anew."


class Sitting:
    """One person's use of the speller: calibration, training and spelling.

    `step` does all the work, on one thread. The server's thread only reads `view` and fills `requests`.

    Args:
        check_training: Raises an error if a calibration with this headset could not be trained on.

    Attributes:
        requests: The page's `REQUESTS`, of which ``done`` follows a trial's last flash; and ``left`` once it has gone.
        view: All that the page shows, as plain values.
        mode: One of `MODES`, once one has been chosen. It stays through a pause.
    """

    def __init__(
        self,
        settings: Settings,
        folder: Path,
        headset: Headset,
        stimuli: Stimuli,
        model: LoadedModel | None,
        text: Transcript,
        check_training: Callable[[Header], None],
    ) -> None:
        self.settings = settings
        self.folder = folder
        self.stimuli = stimuli
        self.requests: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.mode: str | None = None
        self.is_running = False
        self._headset = headset
        self._trouble = headset.trouble
        self._model = model
        self._text = text
        self._check_training = check_training
        self._recorder: Recorder | None = None
        self._training: BackgroundTraining | None = None
        self._typist: Typist | None = None
        self._edits: list[str] = []  # The markers of a helper's keys, which wait for the trial's end.
        self._saved_text = ""
        self._n_copied = 0
        self._n_deleted = 0  # By the helper.
        self._trial_end = math.inf  # The time stamp of the trial's last marker, once that has come.
        self._message = {"text": self._trouble, "kind": "note"}
        self.view = self._view()

    @property
    def text(self) -> str:
        return str(self._text).replace("_", " ")

    @property
    def _n_selected(self) -> int:
        return max(0, self._text.n_trials - self._n_deleted)

    def say(self, text: str, kind: str = "note") -> None:
        """Show a message on the page and, unless the command is about to end with it, in the terminal."""
        if kind != "error" and text != self._message["text"]:
            tell(text)
        self._message = {"text": text, "kind": kind}
        self.view = self._view()

    def step(self) -> None:
        while not self.requests.empty():
            self._answer(self.requests.get())
        chunk = self._headset.read()
        self._follow_headset(chunk)
        if self._recorder:
            self._recorder.take(chunk)
        if self._typist:
            self._follow_typist(self._typist, chunk)
        self._follow_trial(chunk)
        if self._training:
            self._follow_training(self._training)
        self._save_text()
        self.view = self._view()

    def close(self) -> None:
        if self._training:
            self._training.stop()
        self._end_recording()
        self._save_text()

    def _answer(self, request: str) -> None:
        mode = self.mode if request == "resume" else request
        if mode in self._possible_modes():
            self._start(str(mode))
        elif request in ("pause", "left") and self.is_running:
            self._pause(_PAUSED)
        elif request == "delete" and self._text.letters and self.mode != CALIBRATE:
            self._edit(DELETED)
        if request == "left" and self.mode:
            tell("The page was closed. Open it again to go on, or end with Ctrl-C.")
        if request in ("done", "left"):
            self.stimuli.close()

    def _possible_modes(self) -> list[str]:
        if self._training or self._trouble or (self.is_running and not self._text.is_paused):
            return []
        if self.is_running or self.stimuli.trial:
            return [self.mode] if self.mode else []
        return [mode for mode in MODES if self._model or mode != WITH_MODEL]

    def _start(self, mode: str) -> None:
        header = self._headset.header
        assert header is not None
        if mode != self.mode:
            self._end_recording()
            self._recorder = Recorder(self._new_file("calibration" if mode == CALIBRATE else "spelling"), header)
            model = self._model.bundle if self._model and mode == WITH_MODEL else None
            self._typist = None if mode == CALIBRATE else Typist(model, header, self.settings, self._text)
            self._n_copied = 0
        if self._text.is_paused:
            self._edit(RESUMED)
        self.mode = mode
        self.is_running = True
        self._invite()

    def _invite(self) -> None:
        looked_at = "the marked symbol" if self.mode == CALIBRATE else "the symbol that you want"
        self.say(f"Look at {looked_at}, and count its flashes.")

    def _new_file(self, name: str) -> Path:
        stem = f"simulated-{name}" if self._is_simulated() else name
        names = (f"{stem}.vhdr" if number == 1 else f"{stem}-{number}.vhdr" for number in itertools.count(1))
        return next(self.folder / name for name in names if not (self.folder / name).exists())

    def _is_simulated(self) -> bool:
        header = self._headset.header
        return self.settings.simulate is not None or bool(header and header.simulated)

    def _end_recording(self) -> None:
        if self._recorder:
            self._recorder.close()
        self._recorder = None

    def _pause(self, reason: str, kind: str = "note") -> None:
        self.is_running = False
        self.stimuli.cancel()
        self.say(reason, kind)

    def _edit(self, marker: str) -> None:
        self._edits.append(marker)
        self.stimuli.cancel()

    def _make_edits(self) -> None:
        """Make a helper's edits to the text. Each is marked too, so that the recording spells the same text."""
        for marker in self._edits:
            self.stimuli.note(marker)
            if marker == RESUMED:
                self._text.is_paused = False
            else:
                self._n_deleted += bool(self._text.letters)
                self._text.delete()
        self._edits.clear()

    def _follow_headset(self, chunk: Chunk) -> None:
        if chunk.header:
            try:
                self._check_training(chunk.header)
                if self._model:
                    self._model.bundle.windows_of(chunk.header)
            except InputError as error:
                raise InputError(f"{chunk.header.name}: {error}") from None
        trouble = self._headset.trouble
        if trouble == self._trouble:
            return
        self._trouble = trouble
        if trouble is None:
            self.say("The signal is back." if self.mode else "The headset is there. Check its channels.")
            return
        if self.mode == CALIBRATE and self._headset.is_sending:
            self.stimuli.note(BAD_SIGNAL)
        self._pause(f"{trouble} All so far is kept." if self.mode else trouble, "warning")

    def _follow_typist(self, typist: Typist, chunk: Chunk) -> None:
        typist.take(chunk)
        if typist.has_chosen and self.stimuli.trial:
            self.stimuli.trial.is_stopped = True
        elif typist.is_stuck and self.is_running and self.stimuli.trial and not self.stimuli.trial.is_stopped:
            self._pause(f"{typist.cause} All so far is kept.", "warning")

    def _follow_trial(self, chunk: Chunk) -> None:
        """Let a trial go once the signal of its last flash has been dealt with, and begin the next."""
        trial = self.stimuli.trial
        for stamp, marker in chunk.markers:
            if marker in (END, CANCEL):
                self._trial_end = stamp
        settled = self._typist.decoder.settled if self._typist else self._headset.newest - _TAIL
        if trial and settled > self._trial_end:
            self._trial_end = math.inf
            self.stimuli.trial = None
            self._after_trial(trial)
        if self.stimuli.trial is None or not self._headset.is_sending:
            self._make_edits()
        if self.is_running and self.stimuli.trial is None:
            if self._typist:
                self._typist.begin_trial()
            target = self.settings.copy[self._n_copied] if self.mode == CALIBRATE else None
            self.stimuli.begin(self._n_selected + 1, target)

    def _after_trial(self, trial: Trial) -> None:
        if trial.is_cancelled:
            return
        if self._typist:
            self._after_selection(self._typist)
            return
        self._n_copied += 1
        if self._recorder and self._n_copied == len(self.settings.copy):
            recording = self._recorder.path
            self._end_recording()
            self._n_copied = 0
            self.mode = None
            self._training = BackgroundTraining(recording, self.settings.overrides)
            self._pause("Training, which takes about a minute. Rest your eyes.")

    def _after_selection(self, typist: Typist) -> None:
        meant = self.settings.simulate
        if not self.is_running:
            return
        if not (typist.has_chosen or typist.has_rested):
            self._pause(f"No letter could be read. {typist.cause or ''}", "warning")
        elif meant and self._n_selected % len(meant) == 0 and not self._edits:
            self._pause(f"The simulated wearer has finished, and meant {meant.replace('_', ' ')}.")
        elif self._text.is_paused and RESUMED not in self._edits:
            self.say("Nothing is typed until you choose PAUSE again. You may look away.")
        elif typist.has_rested:
            self.say("No symbol was attended, so nothing was typed. Look at the one that you want.")
        else:
            self._invite()

    def _save_text(self) -> None:
        if self.text != self._saved_text:
            self._saved_text = self.text
            write_text(self.folder / "text.txt", f"{self.text}\n")

    def _follow_training(self, training: BackgroundTraining) -> None:
        try:
            if not training.is_done():
                return
            model = self._model = LoadedModel.at(training.bundle)
        except InputError as error:
            self._training = None
            self.say(f"{error} The recording is kept.", "warning")
            return
        self._training = None
        tell(f"The model is in {model.path}. {model.verdict} Next time, run: eegdl speller {self.folder}")
        advice = "It is weak: check the electrodes, and calibrate again." if model.is_weak else "You can spell with it."
        self.say(f"The model is ready. {self._trouble or advice}", "warning" if model.is_weak else "note")

    def _view(self) -> dict[str, Any]:
        settings = self.settings
        trial = self.stimuli.trial
        shown = None
        if trial and not trial.is_closed:
            shown = {"number": trial.number, "flashes": trial.flashes, "target": trial.target, "stop": trial.is_stopped}
        letter_seconds = _LEAD + settings.repetitions * len(OWN_LINES) * settings.interval + _TAIL
        return {
            "rows": OWN_ROWS,
            "simulated": self._is_simulated(),
            "headset": self._headset.view(),
            "model": self._model and self._model.view(),
            "training": self._training and self._training.view(),
            "message": self._message,
            "mode": self.mode,
            "possibleModes": self._possible_modes(),
            "running": self.is_running,
            "resting": self._text.is_paused,
            "copy": {"text": settings.copy, "done": self._n_copied, "seconds": len(settings.copy) * letter_seconds},
            "letters": [{"symbol": letter.symbol, "posterior": letter.posterior} for letter in self._text.letters],
            "textFile": str(self.folder / "text.txt"),
            "trial": shown,
            "interval": settings.interval,
            "screenDelay": self.stimuli.screen_delay,
        }
