import gc
import os
import uuid
from pathlib import Path

import pytest
import threadpoolctl
import torch
from hypothesis import settings

from eegdl.cli import main
from tests.helpers import without_figures

LSL_ON_LOOPBACK = """[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
"""

os.environ["HF_HUB_OFFLINE"] = "1"  # braindecode's models must fetch nothing. It is read on import.

# With torch loaded, each full collection walks millions of objects.
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in item.fixturenames:
            item.add_marker(pytest.mark.exhaustive)


@pytest.fixture(scope="session", autouse=True)
def _contained(tmp_path_factory):
    """W&B stays offline, and nothing is written to the home folder. With one thread, a run forks no workers unasked."""
    home = tmp_path_factory.mktemp("wandb")
    with pytest.MonkeyPatch.context() as patch:
        for name in (
            "WANDB_CACHE_DIR",
            "WANDB_CONFIG_DIR",
            "WANDB_DATA_DIR",
            "EEGDL_CACHE",
            "MNE_DATA",
            "_MNE_FAKE_HOME_DIR",
        ):
            patch.setenv(name, str(home))
        patch.setenv("WANDB_BASE_URL", "http://127.0.0.1:9")
        # LSL would otherwise look for streams off the machine. The session's name keeps other tests' streams apart.
        (home / "lsl.cfg").write_text(f"{LSL_ON_LOOPBACK}SessionID = {uuid.uuid4().hex}\n")
        patch.setenv("LSLAPICFG", str(home / "lsl.cfg"))
        patch.setenv("ORT_DISABLE_TELEMETRY", "1")
        patch.setenv("NETRC", str(home / "netrc"))
        patch.delenv("WANDB_API_KEY", raising=False)
        patch.setenv("OMP_NUM_THREADS", "1")
        threadpoolctl.threadpool_limits(1)
        torch.set_num_threads(1)
        yield


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("EEGDL_TEST_DATA"):
        pytest.skip("EEGDL_TEST_DATA does not name the folder of real recordings")
    return Path(os.environ["EEGDL_TEST_DATA"]).resolve()


@pytest.fixture
def train(tmp_path, monkeypatch):
    """Run `eegdl train` into a new folder, and return that."""
    monkeypatch.chdir(tmp_path)

    def run(*overrides, name="run", logger="csv"):
        assert main(["train", f"logger={logger}", f"output_dir={tmp_path / name}", *overrides]) == 0
        return tmp_path / name

    return run


@pytest.fixture
def no_figures():
    with without_figures():
        yield
