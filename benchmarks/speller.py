"""The time from a flash's frame to its marker and to its decision, in headless Chromium with the simulated headset.

    python -m benchmarks.speller BUNDLE

The frames' times are read from the browser as Unix time, and so owe nothing to the page's own setting of its clock.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks.browser import WATCH_FLASHES, chromium, opened, press, running_speller
from eegdl.client.inlets import load_lsl

_N_FLASHES = 600


def _listen(name: str, heard: list[tuple[str, float, float]], stop: threading.Event) -> None:
    """Note each sample's text, time stamp and arrival."""
    lsl = load_lsl()
    inlet = lsl.StreamInlet(lsl.resolve_byprop("name", name)[0])
    while not stop.is_set():
        sample, stamp = inlet.pull_sample(0.2)
        if sample:
            heard.append((sample[0], stamp, lsl.local_clock()))


def _show(name: str, seconds: np.ndarray) -> None:
    median, high = np.percentile(1000 * seconds, [50, 99])
    print(
        f"{name}: median {median:.2f} ms, SD {1000 * seconds.std():.2f}, 99th percentile {high:.2f}, n={len(seconds)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle", help="one of the default model, trained on the simulated speller")
    bundle = parser.parse_args().bundle
    markers: list[tuple[str, float, float]] = []
    decisions: list[tuple[str, float, float]] = []
    stop = threading.Event()
    stream = [sys.executable, "-m", "eegdl", "stream", bundle, "--idle", "8"]
    with (
        tempfile.TemporaryDirectory() as scratch,
        subprocess.Popen(stream, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL),
        running_speller(Path(scratch, "sitting"), bundle, "--simulate", "THE_QUICK_BROWN_FOX_JUMPS") as speller,
        chromium() as browser,
    ):
        for name, heard in (("eegdl-speller-markers", markers), ("eegdl-decisions", decisions)):
            threading.Thread(target=_listen, args=(name, heard, stop), daemon=True).start()
        page = opened(browser, speller.address)
        page.wait_for_timeout(5000)
        page.evaluate(WATCH_FLASHES)
        press(page, "I understand", "Spell with the model")
        while len(page.evaluate("window.flashes")) < _N_FLASHES:
            page.wait_for_timeout(1000)
        page.keyboard.press("Escape")
        page.wait_for_timeout(3000)
        frames = np.array([frame for _, frame in page.evaluate("window.flashes")])
        frames -= time.time() - load_lsl().local_clock()
        print(page.locator("#frames").text_content())
        stop.set()
    stamps, arrivals = np.array([times for text, *times in markers if not text.startswith("#")]).T
    _show("time stamp less the frame's time", stamps - frames)
    _show("frame to the marker's arrival", arrivals - frames)
    delays = [arrival - stamp for text, stamp, arrival in decisions if json.loads(text)["type"] == "window"]
    _show("frame to the decision's arrival, with the simulated headset's lag", np.array(delays))


if __name__ == "__main__":
    main()
