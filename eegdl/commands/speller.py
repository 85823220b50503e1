"""``eegdl speller``: a P300 speller in the browser, from the headset to typed text."""

import threading
import time
import webbrowser
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from eegdl.client.chunks import Header
from eegdl.client.letter_prior import prior_from
from eegdl.client.lsl import Source
from eegdl.client.transcript import Transcript
from eegdl.datasets.live_headset import simulated_headset
from eegdl.errors import InputError, check_new_folder, need
from eegdl.notes import say
from eegdl.runs.folder import RUNS
from eegdl.speller.headset import Headset
from eegdl.speller.models import LoadedModel
from eegdl.speller.settings import Settings
from eegdl.speller.sitting import Sitting
from eegdl.speller.stimuli import Stimuli


def _on_the_grid(text: str) -> str:
    return text.upper().replace(" ", "_")


def _training_check(settings: Settings) -> Callable[[Header], None]:
    if not settings.overrides:
        return lambda header: None
    from eegdl.commands.speller_check import TrainingCheck  # It imports torch.

    return TrainingCheck(settings)


def _new_folder(out: str | None, is_simulated: bool) -> Path:
    default = f"{RUNS}/{'simulated-' * is_simulated}speller-{time.strftime('%Y%m%d-%H%M%S')}"
    folder = Path(out or default).expanduser().absolute()
    check_new_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def _explaining_failed_writes() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or 'to the folder'}: {error.strerror}. What was recorded is whole. Free "
            "some space, or choose another --out."
        ) from error


def _sit(sitting: Sitting) -> None:
    """Run the sitting until Ctrl-C, or until an error, which the page is shown too."""
    try:
        with _explaining_failed_writes(), closing(sitting), suppress(KeyboardInterrupt):
            while True:
                sitting.step()
    except InputError as error:
        sitting.say(str(error), "error")
        raise
    finally:
        if sitting.text:
            say(f"Text: {sitting.text}")


def run(
    bundle: str | None,
    simulate: str | None,
    copy: str,
    out: str | None,
    port: int,
    browser: bool,
    eeg: str | None,
    channels: Sequence[str] | None,
    unit: str | None,
    prior: Sequence[str] | None,
    **options: Any,
) -> None:
    need("aiohttp", "speller")
    from eegdl.speller.server import listening_socket, serving

    settings = Settings(simulate and _on_the_grid(simulate), _on_the_grid(copy), **options)
    if simulate and (eeg or channels or unit):
        raise InputError("--simulate brings its own headset. Leave out --eeg, --channels and --unit.")
    model = None if bundle is None else LoadedModel.at(Path(bundle).expanduser())
    words = prior_from(prior)
    if words:
        words.load()
    text = Transcript(words)
    check_training = _training_check(settings)
    with ExitStack() as stack:
        listener = stack.enter_context(listening_socket(port))
        stimuli = Stimuli(settings.repetitions, settings.screen_delay)
        with _explaining_failed_writes():
            folder = _new_folder(out, simulate is not None)
        if settings.simulate:
            eeg = stack.enter_context(simulated_headset(settings.simulate, stimuli.source))
        source = stack.enter_context(closing(Source(eeg, [stimuli.source], channels, unit)))
        sitting = Sitting(settings, folder, Headset(source), stimuli, model, text, check_training)
        address = stack.enter_context(serving(sitting, listener))
        say(f"The speller is at {address} and keeps its recordings in {folder}. Ctrl-C ends it.")
        if browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        _sit(sitting)
