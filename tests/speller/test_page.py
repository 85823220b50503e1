"""The speller's page in headless Chromium, with a simulated headset over real LSL on loopback."""

import resource
import shutil
import time
import uuid

import mne
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from benchmarks.browser import CHROMIUM, WATCH_FLASHES, chromium, opened, press, running_speller, tab_to
from eegdl.cli import main
from eegdl.client import Bundle
from eegdl.client.chunks import Header
from eegdl.client.flashes import OWN_LINES, OWN_SYMBOLS
from eegdl.client.inlets import load_lsl
from eegdl.client.outlets import signal_outlet
from eegdl.datasets.live_headset import _Wearer, simulated_headset
from eegdl.io import read_recording
from tests.helpers import KEPT_BUNDLE, events

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("live"),
    pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed"),
]
expect.set_options(timeout=240_000)
ACCEPT, UNCALIBRATED, GO_ON = "I understand", "Spell with no calibration", "Go on"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def markers_of(file):
    return [text for _, text in events(read_recording(file))]


def says(page, words):
    expect(page.locator("#message")).to_contain_text(words)


def await_flashes(page, count):
    deadline = time.monotonic() + 60
    while len(page.evaluate("window.flashes")) < count:
        assert time.monotonic() < deadline
        page.wait_for_timeout(50)


@pytest.mark.exhaustive
def test_it_calibrates_trains_and_spells_a_word(browser, tmp_path):
    folder, asked, errors = tmp_path / "sitting", [], []
    flags = "--simulate", "hey", "--copy", "BRAIN", "--repetitions", "8", "--interval", "0.1"
    with running_speller(folder, *flags) as speller:
        page = opened(
            browser, speller.address, request=lambda request: asked.append(request.url), pageerror=errors.append
        )
        expect(page.locator("#warning")).to_contain_text("flash 10.0 times a second")
        expect(page.locator("#simulated")).to_contain_text("Simulated")
        expect(page.locator("#channels .good")).to_have_count(8)
        assert page.locator("#grid span").all_text_contents() == [*OWN_SYMBOLS[:-2], "DEL", "PAUSE"]
        page.keyboard.press("Escape")
        expect(page.locator("#warning")).to_be_visible()
        expect(page.locator("[data-mode=calibrate]")).to_be_disabled()
        page.screenshot(path=tmp_path / "1-warning.png")

        page.evaluate(WATCH_FLASHES)
        press(page, ACCEPT, "Calibrate")
        expect(page.locator(".cued")).to_have_text("B")
        page.screenshot(path=tmp_path / "2-cue.png")
        says(page, "Training")
        copied = page.evaluate("window.flashes")
        expect(page.locator("#training")).to_contain_text("Fit ")
        says(page, "The model is ready")
        expect(page.locator("#model")).to_contain_text(f"{folder}/simulated-calibration-bundle")
        expect(page.locator("#model")).to_contain_text("Guessing gives 0.5")
        page.screenshot(path=tmp_path / "3-trained.png")
        press(page, "Spell with the model")
        says(page, "has finished")
        assert page.locator("#text").text_content() == "HEY"
        page.screenshot(path=tmp_path / "4-spelled.png")
        assert speller.end() == 0

    assert not errors
    assert all(url.startswith(speller.address) for url in asked)
    assert (folder / "text.txt").read_text() == "HEY\n"
    # The recording has the flashes that were on the screen, each at its frame, to a sample.
    flashes = [pair for pair in events(read_recording(folder / "simulated-calibration.vhdr")) if "/" in pair[1]]
    assert [text.partition("/")[0] for _, text in flashes] == [lit for lit, _ in copied]
    assert len(copied) == 5 * 8 * 13
    assert sum(text.endswith("/target") for _, text in flashes) == 5 * 8 * 2
    assert np.ptp([sample - 256 * frame for (sample, _), (_, frame) in zip(flashes, copied, strict=True)]) < 2
    spelled = markers_of(folder / "simulated-spelling.vhdr")
    assert sum(marker in OWN_LINES for marker in spelled) < 3 * 8 * 13, "it never stopped early"
    bundle = Bundle(folder / "simulated-calibration-bundle")
    assert bundle.metadata["simulated"]
    assert bundle.metadata["choice"]["symbols"] == sorted(OWN_SYMBOLS)

    with running_speller(tmp_path / "next", str(folder), "--learn", *flags[4:], "--simulate", "OK") as speller:
        page = opened(browser, speller.address)
        expect(page.locator("#simulated-model")).to_be_visible()
        press(page, ACCEPT, "Spell with the model")
        says(page, "has finished")
        assert page.locator("#text").text_content() == "OK"


@pytest.mark.exhaustive
def test_it_spells_with_no_calibration_across_a_closed_tab_as_it_does_offline(browser, tmp_path):
    folder = tmp_path / "sitting"
    with running_speller(folder, "--simulate", "EEG", "--interval", "0.1", "--repetitions", "12") as speller:
        page = opened(browser, speller.address)
        page.evaluate(WATCH_FLASHES)
        press(page, ACCEPT, UNCALIBRATED)
        await_flashes(page, 5)
        page.close()
        page = opened(browser, speller.address)
        says(page, "Paused. All so far is kept")
        assert "The page was closed" in speller.log.read_text()
        press(page, ACCEPT, GO_ON)
        says(page, "has finished")
        assert page.locator("#text").text_content() == "EEG"
        assert speller.end() == 0
    markers = markers_of(folder / "simulated-spelling.vhdr")
    assert markers[0] == "#letter 1"
    assert markers.index("#cancel") >= 5
    assert main(["spell", str(folder / "simulated-spelling.vhdr"), "--out", f"{tmp_path}/letters.csv"]) == 0
    assert "".join(pd.read_csv(tmp_path / "letters.csv")["symbol"]) == "EEG"


def test_markers_carry_the_frames_time_and_the_screens_delay_and_dropped_frames_show(browser, tmp_path):
    lsl = load_lsl()
    with running_speller(tmp_path / "sitting", "--simulate", "--interval", "0.1") as speller:
        page = opened(browser, speller.address)
        inlet = lsl.StreamInlet(lsl.resolve_byprop("source_id", speller.marker_source(), timeout=30)[0])
        inlet.open_stream(30)
        page.evaluate(WATCH_FLASHES)
        press(page, ACCEPT)
        expect(page.locator("#delay")).to_be_editable()
        tab_to(page, page.locator("#delay"))
        page.keyboard.type("2000")
        page.keyboard.press("Backspace")
        press(page, "Calibrate")
        await_flashes(page, 10)
        page.evaluate("() => { const until = performance.now() + 500; while (performance.now() < until); }")
        await_flashes(page, 20)
        page.keyboard.press("Escape")
        says(page, "Paused")
        expect(page.locator("#frames.warning")).to_contain_text("Dropped")
        expect(page.locator("#dropped")).to_be_visible()
        assert int(page.locator("#frames").text_content().split()[-3]) >= 25
        frames = [frame for _, frame in page.evaluate("window.flashes")]
        texts, stamps = inlet.pull_chunk(1.0)
    stamps = [stamp for (text,), stamp in zip(texts, stamps, strict=True) if not text.startswith("#")]
    np.testing.assert_allclose(np.add(stamps, time.time() - lsl.local_clock()) - frames, 0.2, atol=0.01)


@pytest.mark.exhaustive
def test_a_headset_that_drops_and_a_full_disk_are_named_and_the_recording_is_kept(browser, tmp_path, monkeypatch):
    folder = tmp_path / "sitting"
    same_headset = uuid.uuid4()
    with running_speller(folder, "--eeg", f"eegdl-simulated-{same_headset.hex[:8]}", "--interval", "0.1") as speller:
        page = opened(browser, speller.address)
        says(page, "Waiting for the headset")
        page.evaluate(WATCH_FLASHES)
        markers = speller.marker_source()
        monkeypatch.setattr("eegdl.datasets.live_headset.uuid", type("Fixed", (), {"uuid4": lambda: same_headset}))
        with simulated_headset("A", markers):
            press(page, ACCEPT, UNCALIBRATED)
            await_flashes(page, 10)
        says(page, "The headset sends nothing")
        samples = folder / "simulated-spelling.eeg"
        before = samples.read_bytes()
        with simulated_headset("A", markers):
            says(page, "The signal is back")
            press(page, GO_ON)
            assert page.locator("#text").text_content() == ""
            limit = samples.stat().st_size + 30_001
            resource.prlimit(speller.process.pid, resource.RLIMIT_FSIZE, (limit, limit))
            says(page, "The recording has stopped")
            page.screenshot(path=tmp_path / "full.png")
            assert speller.process.wait(30) == 2
    assert "are whole" in speller.log.read_text()
    assert samples.read_bytes().startswith(before)
    assert mne.io.read_raw(samples.with_suffix(".vhdr"), verbose="error").n_times == limit // 32
    markers = markers_of(samples.with_suffix(".vhdr"))
    assert markers.count("BAD_gap") == markers.count("#cancel") == 1
    assert markers.count("#letter 1") == 2


def reads(page, text):
    expect(page.locator("#text")).to_have_js_property("textContent", text)


def focused(page):
    return page.evaluate("document.activeElement.textContent")


@pytest.mark.exhaustive
def test_by_keyboard_alone_a_word_is_typed_mended_paused_reloaded_and_copied(browser, tmp_path):
    folder, errors = tmp_path / "sitting", []
    with running_speller(folder, "--simulate", "HI U<|X|YOU", "--interval", "0.08") as speller:
        page = opened(browser, speller.address, pageerror=errors.append)
        press(page, ACCEPT, UNCALIBRATED)
        reads(page, "HI")
        assert focused(page) == UNCALIBRATED
        page.keyboard.press("Escape")
        expect(page.locator("#mode")).to_have_text("Spelling with no calibration: paused")
        page.keyboard.press("Backspace")
        reads(page, "H")
        assert (folder / "text.txt").read_text() == "H\n"

        page.reload()
        expect(page.locator("#mode")).to_have_text("Spelling with no calibration: paused")
        says(page, "Paused.")
        expect(page.locator("#warning")).to_be_hidden()
        expect(page.locator("#pause")).to_be_enabled()
        assert focused(page) == GO_ON
        page.keyboard.press("Enter")
        reads(page, "HI U")
        expect(page.locator("#mode")).to_contain_text("paused by the wearer")
        reads(page, "HI ")
        says(page, "has finished")
        reads(page, "HI YOU")
        assert focused(page) == GO_ON

        press(page, "Copy")
        expect(page.locator("#copy-text")).to_have_text("Copied")
        assert page.evaluate("navigator.clipboard.readText()") == "HI YOU"
        expect(page.locator("#file")).to_have_text(str(folder / "text.txt"))
        assert speller.end() == 0
    assert not errors
    assert (folder / "text.txt").read_text() == "HI YOU\n"
    assert main(["spell", str(folder / "simulated-spelling.vhdr"), "--out", f"{tmp_path}/letters.csv"]) == 0
    assert "".join(pd.read_csv(tmp_path / "letters.csv")["symbol"]) == "HI_YOU"


@pytest.mark.exhaustive
def test_a_flat_signal_pauses_the_speller_and_leaves_the_text_as_it_was(browser, tmp_path, monkeypatch):
    folder, same_headset, gain, play = tmp_path / "sitting", uuid.uuid4(), [1], _Wearer.play
    monkeypatch.setattr(_Wearer, "play", lambda wearer, samples: gain[0] * play(wearer, samples))
    monkeypatch.setattr("eegdl.datasets.live_headset.uuid", type("Fixed", (), {"uuid4": lambda: same_headset}))
    with running_speller(folder, "--eeg", f"eegdl-simulated-{same_headset.hex[:8]}", "--interval", "0.08") as speller:
        page = opened(browser, speller.address)
        says(page, "Waiting for the headset")
        with simulated_headset("YES", speller.marker_source()):
            press(page, ACCEPT, UNCALIBRATED)
            reads(page, "YE")
            gain[0] = 0
            says(page, "The signal is flat")
            expect(page.locator("#channels .flat")).to_have_count(8)
            expect(page.locator("#pause")).to_be_disabled()
            page.keyboard.press("p")
            page.wait_for_timeout(2000)
            page.screenshot(path=tmp_path / "flat.png")
            expect(page.locator("#mode")).to_contain_text("paused")
            assert page.locator("#text").text_content() == "YE"
            gain[0] = 1
            says(page, "The signal is back")
            page.keyboard.press("p")
            reads(page, "YES")
            assert speller.end() == 0
    assert (folder / "text.txt").read_text() == "YES\n"


def test_a_calibration_is_given_up_only_after_a_question_and_the_grid_fits_any_width(browser, tmp_path):
    earlier = shutil.copytree(KEPT_BUNDLE, tmp_path / "earlier/calibration-bundle").parent
    with running_speller(tmp_path / "sitting", str(earlier), "--simulate") as speller:
        page = opened(browser, speller.address)
        expect(page.locator("#duration")).to_contain_text("about 4 minutes")
        expect(page.locator("#model")).to_contain_text("earlier/calibration-bundle")
        press(page, ACCEPT, "Calibrate")
        for width, height in ((1280, 720), (768, 1024), (390, 844)):
            page.set_viewport_size({"width": width, "height": height})
            page.screenshot(path=tmp_path / f"{width}.png")
            assert page.evaluate("document.documentElement.scrollWidth") == width
            last = page.locator("#grid span").last.bounding_box()
            assert min(last["width"], last["height"]) > 55
            assert last["y"] + last["height"] <= height
        press(page, "Pause", UNCALIBRATED, "Keep it")
        expect(page.locator("#mode")).to_have_text("Calibrating: paused")
        assert focused(page) == UNCALIBRATED
        press(page, UNCALIBRATED, "Give it up, and spell")
        expect(page.locator("#mode")).to_have_text("Spelling with no calibration")


def test_with_no_headset_it_says_what_to_do_and_what_it_sees_and_leaves_keys_to_the_browser(browser, tmp_path):
    name = uuid.uuid4().hex
    with running_speller(tmp_path / "sitting", "--eeg", "absent") as speller:
        other = signal_outlet(Header(name, 100, ("Cz",), ("uV",), ("",)), name)
        page = opened(browser, speller.address)
        press(page, ACCEPT)
        expect(page.locator("#streams")).to_contain_text(f"{other.get_info().name()} (type EEG)")
        expect(page.locator("#help")).to_contain_text("eegdl speller --simulate")
        page.screenshot(path=tmp_path / "none.png")
        page.evaluate("window.kept = []; addEventListener('keydown', (key) => kept.push(!key.defaultPrevented))")
        for keys in ("Control+c", "Control+p", "Shift+Tab", "F5"):
            page.keyboard.press(keys)
        assert page.evaluate("window.kept") == [True] * 7


@pytest.mark.exhaustive
def test_a_failed_training_is_explained_and_leaves_the_other_ways_open(browser, tmp_path):
    flags = "--simulate", "--copy", "A", "--repetitions", "1"
    with running_speller(tmp_path / "sitting", *flags) as speller:
        page = opened(browser, speller.address)
        press(page, ACCEPT, "Calibrate")
        says(page, "Training failed")
        says(page, "The recording is kept")
        expect(page.locator("[data-mode=uncalibrated]")).to_be_enabled()
    assert " ".join(markers_of(tmp_path / "sitting/simulated-calibration.vhdr")).count("/target") == 2
