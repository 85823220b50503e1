"""Triton settles at its import whether it interprets or compiles, so each of these runs in a process of its own."""

import importlib
import sys

import torch

from eegdl.functional.connectivity_measures import LAG_SIGNS, LAG_SUMS, PHASORS
from eegdl.functional.graphs import DISTANCES
from eegdl.functional.kernels import dispatch, trials


def inputs():
    """Sizes that fill no block; a flat channel and two equal ones; graphs that fall apart."""
    torch.manual_seed(0)
    z = torch.randn(2, 2, 19, 150)
    z[:, :, 1], z[:, :, 4] = z[:, :, 0], 0
    roots = torch.rand(1100).softmax(0).sqrt()
    edges = torch.threshold(torch.rand(2, 19, 19), 0.85, 0) * (1 - torch.eye(19))
    yield DISTANCES, edges, ()
    yield DISTANCES, torch.rand(1, 5, 5) * (1 - torch.eye(5)), ()
    yield LAG_SUMS, z, ()
    yield LAG_SIGNS, z, ()
    yield PHASORS, torch.randn(2, 2, 3, 1100), (roots,)


def interpret():
    for operation, x, constants in inputs():
        x.requires_grad_()
        got = operation.by_kernel(f"triton_{operation.name}", x, *constants)
        expected = operation.reference(x, *constants)
        torch.testing.assert_close(got, expected, atol=1e-4, rtol=1e-5)
        gradient = torch.randn_like(got) * (got.isfinite() & (1 - torch.eye(*got.shape[-2:])).bool())
        torch.testing.assert_close(
            *(torch.autograd.grad(y, x, gradient) for y in (got, expected)), atol=1e-4, rtol=1e-4
        )
        assert not dispatch._broken
    kernel = importlib.import_module("eegdl.functional.kernels.triton_distances")
    verdict = trials.trial(kernel, DISTANCES, torch.empty(2, 6, 6), ())
    assert verdict.error < 1e-6
    assert not verdict.passed  # The interpreter is far slower than torch.


def compile_for_gpus():
    import triton
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    from eegdl.functional.kernels import triton_distances, triton_lag_sums, triton_phasors

    blocks = {"OTHERS": triton_lag_sums.OTHERS, "SAMPLES": triton_lag_sums.SAMPLES}
    variants = {
        triton_distances: [{"NODES": 32}, {"NODES": 128}],
        triton_lag_sums: [{"SIGNS": signs, **blocks} for signs in (False, True)],
        triton_phasors: [{"SAMPLES": triton_phasors.SAMPLES}],
    }
    for module, settings in variants.items():
        for kernel in (value for value in vars(module).values() if isinstance(value, triton.JITFunction)):
            for constants, capability in ((one, capability) for one in settings for capability in (80, 90)):
                kinds = {**dict.fromkeys(constants, "constexpr"), "n": "i32", "length": "i32"}
                source = ASTSource(kernel, {name: kinds.get(name, "*fp32") for name in kernel.arg_names}, constants)
                options = {"num_warps": 16 if constants.get("NODES") == 128 else 4}
                assert triton.compile(source, GPUTarget("cuda", capability, 32), options).asm["cubin"]
                print(module.__name__, kernel.__name__, capability)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
