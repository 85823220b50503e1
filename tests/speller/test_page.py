"""The speller's page in headless Chromium, with a simulated headset over real LSL on loopback."""

import resource
import time
import uuid

import mne
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from benchmarks.browser import CHROMIUM, WATCH_FLASHES, chromium, opened, press, running_speller
from eegdl.cli import main
from eegdl.client import Bundle
from eegdl.client.flashes import COLUMNS, ROWS
from eegdl.client.inlets import load_lsl
from eegdl.datasets.live_headset import simulated_headset
from eegdl.io import read_recording
from tests.helpers import events

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("live"),
    pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed"),
]
expect.set_options(timeout=240_000)
ACCEPT, UNCALIBRATED = "I understand", "Spell with no calibration"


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
        assert page.locator("#grid span").all_text_contents() == list("".join(ROWS))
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
        says(page, "The model is ready")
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
    assert len(copied) == 5 * 8 * 12
    assert sum(text.endswith("/target") for _, text in flashes) == 5 * 8 * 2
    assert np.ptp([sample - 256 * frame for (sample, _), (_, frame) in zip(flashes, copied, strict=True)]) < 2
    spelled = markers_of(folder / "simulated-spelling.vhdr")
    assert sum(marker in (*ROWS, *COLUMNS) for marker in spelled) < 3 * 8 * 12, "it never stopped early"
    bundle = Bundle(folder / "simulated-calibration-bundle")
    assert bundle.metadata["simulated"]
    assert bundle.metadata["choice"]["symbols"] == sorted("".join(ROWS))

    with running_speller(
        tmp_path / "next", str(folder / "simulated-calibration-bundle"), "--learn", *flags[4:], "--simulate", "OK"
    ) as speller:
        page = opened(browser, speller.address)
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
        says(page, "The page was closed. All so far is kept")
        assert "The page was closed" in speller.log.read_text()
        press(page, ACCEPT, UNCALIBRATED)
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
        page.locator("#delay").fill("200")
        press(page, "Calibrate")
        await_flashes(page, 10)
        page.evaluate("() => { const until = performance.now() + 500; while (performance.now() < until); }")
        await_flashes(page, 20)
        page.keyboard.press("Escape")
        says(page, "Paused")
        expect(page.locator("#frames.warning")).to_contain_text("Dropped")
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
            says(page, "The headset is back")
            press(page, UNCALIBRATED)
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


@pytest.mark.exhaustive
def test_a_failed_training_is_explained_and_leaves_the_other_ways_open(browser, tmp_path):
    flags = "--simulate", "--copy", "A", "--repetitions", "1", "--train", "model=nosuch"
    with running_speller(tmp_path / "sitting", *flags) as speller:
        page = opened(browser, speller.address)
        press(page, ACCEPT, "Calibrate")
        says(page, "Training failed")
        says(page, "nosuch")
        expect(page.locator("[data-mode=uncalibrated]")).to_be_enabled()
    assert " ".join(markers_of(tmp_path / "sitting/simulated-calibration.vhdr")).count("/target") == 2
