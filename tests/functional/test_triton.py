"""The GPU's kernels with no GPU: their values, that they compile, and the trial that guards them."""

import os
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
import torch

from eegdl.functional.kernels import dispatch, trials
from tests.helpers import ROOT

pytest.importorskip("triton")


def check(name, tmp_path, **variables):
    environment = {**os.environ, "TRITON_CACHE_DIR": str(tmp_path), **variables}
    command = [sys.executable, "-m", "tests.functional.triton_checks", name]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_interpreter_gives_the_values_and_gradients_of_torch(tmp_path):
    check("interpret", tmp_path, TRITON_INTERPRET="1")


@pytest.mark.slow
@pytest.mark.exhaustive
def test_all_compile_for_ampere_and_hopper(tmp_path):
    assert len(set(check("compile_for_gpus", tmp_path).splitlines())) == 3 * 2 * 2


def slow_square(x):
    time.sleep(0.02)
    return x.square()


SQUARE = dispatch.Operation("square", slow_square, item_dims=2)


@pytest.fixture
def stand_in(monkeypatch, tmp_path):
    """A kernel for `SQUARE` that is right and quick, and counts its calls."""
    calls = []
    kernel = SimpleNamespace(__name__="stand_in", __file__=__file__, calls=calls)
    kernel.forward = lambda x: calls.append(len(x)) or x * x
    kernel.backward = lambda x, result, gradient: 2 * x * gradient
    monkeypatch.setitem(sys.modules, "eegdl.functional.kernels.stand_in", kernel)
    monkeypatch.setattr(trials, "_known", {})
    monkeypatch.setattr(dispatch, "_broken", set())
    monkeypatch.setenv("EEGDL_CACHE", str(tmp_path))
    return kernel


def test_a_kernel_that_is_right_and_quicker_is_tried_once_even_in_inference(stand_in):
    with torch.inference_mode():
        assert SQUARE.has_passed("stand_in", torch.ones(3, 4, 5), ())
    stand_in.calls.clear()
    trials._known.clear()  # As in a new process.
    assert SQUARE.has_passed("stand_in", torch.ones(9, 4, 5), ())
    assert not stand_in.calls


@pytest.mark.parametrize(
    "fault",
    [
        {"forward": lambda x: 1.01 * x * x},
        {"forward": lambda x: x * torch.nan},
        {"backward": lambda x, result, gradient: x * gradient},
        {"forward": lambda x: slow_square(x) + 0 * slow_square(x)},
        {"forward": lambda x: 1 / 0},
    ],
    ids=["wrong", "nan", "wrong gradient", "slower", "raises"],
)
def test_any_other_is_not_used(stand_in, fault):
    vars(stand_in).update(fault)
    assert not SQUARE.has_passed("stand_in", torch.ones(3, 4, 5), ())


def test_the_setting_turns_kernels_off(stand_in, monkeypatch):
    monkeypatch.setenv("EEGDL_KERNELS", "0")
    assert not SQUARE.has_passed("stand_in", torch.ones(3, 4, 5), ())
    assert not stand_in.calls


@pytest.mark.parametrize("part", ["forward", "backward"])
def test_a_kernel_that_fails_later_gives_way_to_torch(stand_in, part):
    setattr(stand_in, part, lambda *_: 1 / 0)
    x = torch.full((2, 4, 5), 3.0, requires_grad=True)
    y = SQUARE.by_kernel("stand_in", x)
    assert (y == 9).all()
    assert (torch.autograd.grad(y.sum(), x)[0] == 6).all()
