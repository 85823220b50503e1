"""``eegdl speller`` in a process of its own, and its page in headless Chromium. The tests use both too."""

import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, Locator, Page, expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
_FLAGS = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
_MOST_TABS = 30
# Notes the symbols of each flash and the Unix time of its frame, with no help from the page's own code.
WATCH_FLASHES = """() => {
    window.flashes = [];
    new MutationObserver(() => {
        const lit = [...document.querySelectorAll("#grid .lit")].map((cell) => cell.dataset.symbol).join("");
        if (lit) window.flashes.push([lit, (performance.timeOrigin + document.timeline.currentTime) / 1000]);
    }).observe(document.getElementById("grid"), { attributes: true, subtree: true });
}"""


@dataclass(frozen=True)
class Speller:
    process: subprocess.Popen[str]
    address: str
    log: Path  # Its standard error.

    def marker_source(self) -> str:
        return re.findall(r"eegdl-speller-[0-9a-f]{8}", self.log.read_text())[0]

    def end(self) -> int:
        """As Ctrl-C does."""
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(30)


@contextmanager
def running_speller(folder: Path, *flags: str) -> Iterator[Speller]:
    # A process that was started in the background inherits a Ctrl-C that is ignored.
    code = "import signal, eegdl.cli; signal.signal(2, signal.default_int_handler); raise SystemExit(eegdl.cli.main())"
    command = [sys.executable, "-c", code, "speller", "--no-browser", "--out", str(folder), *flags]
    log = folder.with_suffix(".log")
    with (
        log.open("w") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as process,
    ):
        try:
            assert process.stdout is not None
            address = re.search(r"http://\S+", process.stdout.readline())
            if address is None:
                raise RuntimeError(f"The speller did not start: {log.read_text()}")
            yield Speller(process, address[0], log)
        finally:
            process.terminate()


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)


def opened(browser: Browser, address: str, **listeners: Any) -> Page:
    """A tab with the page, which still shows its warning."""
    page = browser.new_page(viewport={"width": 1200, "height": 720}, permissions=["clipboard-read", "clipboard-write"])
    page.set_default_timeout(120_000)
    for event, listener in listeners.items():
        page.on(event, listener)  # type: ignore[call-overload]
    page.goto(address)
    return page


def tab_to(page: Page, control: Locator) -> None:
    for _ in range(_MOST_TABS):
        if control.evaluate("(control) => control === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise RuntimeError(f"Tab does not reach {control}.")


def press(page: Page, *names: str) -> None:
    """Each of some buttons, by keyboard alone."""
    for name in names:
        button = page.get_by_role("button", name=name, exact=True)
        expect(button).to_be_enabled(timeout=120_000)
        tab_to(page, button)
        page.keyboard.press("Enter")
