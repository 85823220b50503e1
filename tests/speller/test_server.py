"""Who the speller's server answers, what it takes from its page, and how channels are graded."""

import asyncio
from contextlib import nullcontext
from types import SimpleNamespace

import aiohttp
import numpy as np
import pytest

import eegdl
from eegdl import InputError
from eegdl.cli import main
from eegdl.client.chunks import Header
from eegdl.client.flashes import OWN_LINES
from eegdl.commands.speller_check import TrainingCheck
from eegdl.speller.quality import Quality
from eegdl.speller.server import listening_socket, serving
from eegdl.speller.settings import Settings
from eegdl.speller.stimuli import Stimuli, flash_marker, flash_order
from tests.client.spellers import Sitting
from tests.helpers import ROOT


@pytest.fixture
def served():
    asked = []
    sitting = SimpleNamespace(view={}, requests=SimpleNamespace(put=asked.append), stimuli=Stimuli(1, 0.0))
    with listening_socket(0) as listener, serving(sitting, listener) as address:
        yield SimpleNamespace(address=address, host=listener.getsockname()[0], asked=asked, stimuli=sitting.stimuli)


def with_client(action):
    async def run():
        async with aiohttp.ClientSession() as client:
            return await action(client)

    return asyncio.run(run())


def status_of(url, **headers):
    async def get(client):
        async with client.get(
            url, headers={name.replace("_", "-"): value for name, value in headers.items()}
        ) as answer:
            return answer.status

    return with_client(get)


def test_it_listens_on_loopback_and_answers_only_its_own_page(served):
    address = served.address
    assert served.host == "127.0.0.1"
    assert (
        status_of(address) == status_of(f"{address}page.js", Origin=address[:-1], Sec_Fetch_Site="same-origin") == 200
    )
    assert status_of(address, Origin="http://127.0.0.1:1") == status_of(address, Origin="null") == 403
    assert status_of(address, Sec_Fetch_Site="same-site") == status_of(address, Sec_Fetch_Site="cross-site") == 403
    assert status_of(address, Host="other.invalid", Origin="http://other.invalid") == 403
    assert status_of(f"{address}server.py") == 404


@pytest.mark.parametrize("origin", [None, "http://other.invalid"])
def test_no_other_page_gets_the_socket(served, origin):
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        with_client(lambda client: client.ws_connect(f"{served.address}socket", origin=origin))
    assert not served.asked


@pytest.mark.parametrize(
    "message",
    ["{", "[]", '{"type":"x"}', '{"type":"delay","seconds":9}', '{"type":"flash","trial":1,"index":0,"time":NaN}'],
)
def test_a_page_that_talks_nonsense_is_let_go(served, message):
    async def talk(client):
        async with client.ws_connect(f"{served.address}socket", origin=served.address[:-1]) as page:
            await page.send_str(message)
            _ = [answer async for answer in page]
            return page.close_code

    served.stimuli.begin(1, None)
    assert with_client(talk) == aiohttp.WSCloseCode.UNSUPPORTED_DATA
    assert served.stimuli.screen_delay == 0


def test_a_second_tab_takes_over_and_pauses_the_first(served):
    async def open_two(client):
        first, second = [await client.ws_connect(f"{served.address}socket", origin=served.address[:-1]) for _ in "12"]
        _ = [answer async for answer in first]
        return first.close_code, await second.receive_json(), list(served.asked)

    assert with_client(open_two) == (4000, {"view": {}}, ["left"])


def test_the_page_names_no_other_host():
    assert not [file for file in (ROOT / "eegdl/speller/page").iterdir() if "http" in file.read_text()]


def test_each_line_flashes_once_in_a_repetition_and_never_twice_running():
    flashes = np.array(flash_order(np.random.default_rng(0), 200))
    assert (np.sort(flashes.reshape(200, 13)) == sorted(OWN_LINES)).all()
    assert (flashes[1:] != flashes[:-1]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("override", "words"),
    [("data.channels=[Cz,Oz]", "no channel Oz"), ("split=by_subject", "subject"), ("model=mlp", "")],
)
def test_an_override_is_tried_on_the_headsets_channels_before_the_calibration(override, words):
    check = TrainingCheck(Settings(None, "BRAINWAVE", 10, 0.175, overrides=[override]))
    with pytest.raises(InputError, match=f"--train: .*{words}") if words else nullcontext():
        check(Header("a", 250, ("Fz", "Cz", "Pz"), ("uV",) * 3, ("",) * 3))


def test_a_twitch_is_no_fault_and_a_flat_signal_is_one_until_it_ends():
    quality = Quality(Header("a", 250, ("Fz", "Cz"), ("uV",) * 2, ("",) * 2))
    rng, faults = np.random.default_rng(0), []
    for size in [10] * 8 + [5000] + [10] * 8 + [0] * 12 + [10] * 4:
        quality.take(size * rng.normal(size=(63, 2)))
        faults.append(quality.fault)
    assert not any(faults[:21])
    assert faults[28].startswith("The signal is flat (under 0.5 µV) in Fz, Cz.")
    assert faults[-1] is None


def test_training_leaves_out_the_flashes_before_a_mark_of_bad_signal():
    sitting = Sitting("AB", own_grid=True)
    flagged = [(time, flash_marker(line, "A" if time < sitting.starts[1] else "B")) for time, line in sitting.markers]
    sitting.markers = [*flagged, (sitting.starts[1] + 6.01, "#bad signal")]
    onsets = eegdl.load_windows(sitting.raw(), flashes="symbols").table["onset"]
    expected = [time for time, _ in flagged if not 2.01 < time - sitting.starts[1] < 6.01]
    assert onsets.tolist() == pytest.approx(expected, abs=0.01)


def test_channels_are_graded_by_planted_faults():
    times = np.arange(1000)[:, None] / 250
    x = 4000 + np.sqrt(2) * np.sin(2 * np.pi * 10 * times) * [10, 0, 100, 10, np.nan]
    x[:, 3:4] += 100 * np.sin(2 * np.pi * 60 * times)
    quality = Quality(Header("a", 250, ("Fz", "Cz", "Pz", "Oz", "O1"), ("mV",) * 5, ("",) * 5))
    quality.take(x / 1e3)
    graded = [(channel["grade"], channel["microvolts"]) for channel in quality.by_channel]
    assert graded == [("good", 10), ("flat", 0), ("noisy", 100), ("hum", 10), ("missing", 0)]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--simulate", "Ü"], "cannot spell 'Ü'"),
        (["--screen-delay", "30"], "is in seconds"),
        (["--interval", "175"], "is in seconds"),
        (["--simulate", "--eeg", "x"], "its own headset"),
        (["--prior", "klingon"], "none of the languages"),
        ([str(ROOT / "docs")], "has no model"),
        (["--train", "model=nosuch"], "--train: "),
        (["--train", "mlp"], "not an override"),
        (["--train", "trainer.max_epoch=3"], "max_epochs"),
        (["--train", "task=regression"], "--train: "),
        (["--train", "output_dir=here"], "sets output_dir itself"),
        (["--port", "99999"], "Cannot listen"),
        (["--out", str(ROOT / "tests")], "not empty"),
    ],
)
def test_bad_settings_are_refused(flags, words, capsys):
    assert main(["speller", "--no-browser", *flags]) == 2
    assert words in capsys.readouterr().err
