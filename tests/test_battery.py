"""What every public operation and stage must do. A new one fails `test_nothing_is_left_out` until it has a case."""

import copy
import inspect
from dataclasses import dataclass, replace

import pytest
import scipy.signal
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import eegdl.functional as F
from eegdl import nn
from eegdl.nn.examples import Examples
from eegdl.nn.stage import settings_of
from eegdl.training.levenberg_marquardt import per_item_jacobian
from tests.helpers import eeg_like

SFREQ = 128.0
SIGNAL = nn.Signal(["Fz", "Cz", "Pz", "Oz"], SFREQ, 160, -0.25, (0.0, 0.8))
GRAPHS = nn.Graphs(("a", "b"), ("Fz", "Cz", "Pz", "Oz", "C3"))
SOS = scipy.signal.butter(2, [4, 30], "band", fs=SFREQ, output="sos")
BANDS = [(4, 8), (8, 30)]
SMOOTH_MEASURES = ["plv", "envelope_correlation", "coherence", "wpli"]


@dataclass
class Case:
    """`power`: the output scales with the input's unit to this power, or None. `smooth`: its gradient is exact."""

    subject: object
    power: int | None = 1
    smooth: bool = True
    takes: object = SIGNAL

    def example(self, batch=3):
        x = eeg_like(batch, *self.takes.shape)
        if self.takes is SIGNAL:
            return x
        # Weights from 0.05 to 0.95, on a diagonal that also makes them a covariance.
        return (x + x.mT).cos().mul(0.45).add(0.5) + 3 * torch.eye(x.shape[-1])

    def make(self, dtype, device="cpu"):
        if not isinstance(self.subject, nn.Stage):
            return self.subject
        stage = copy.deepcopy(self.subject).build(self.takes).to(dtype)
        stage.fit(self.example(12).to(dtype), torch.arange(12) % 2)
        return stage.to(device)


CASES = {
    "sosfilt": Case(lambda x: F.sosfilt(x, SOS)),
    "sosfiltfilt": Case(lambda x: F.sosfiltfilt(x, SOS)),
    "hilbert": Case(lambda x: torch.view_as_real(F.hilbert(x))),
    "wavedec": Case(lambda x: torch.cat(F.wavedec(x, "db4", 3), -1)),
    "wavedec long": Case(lambda x: torch.cat(F.wavedec(x.repeat(1, 1, 4), "db4", 3), -1)),
    "waverec": Case(lambda x: F.waverec(x.split([40, 40, 80], -1), "db4", "periodization")),
    "waverec long": Case(lambda x: F.waverec([x, x, x.repeat(1, 1, 2)], "db4", "periodization")),
    "band_connectivity": Case(lambda x: F.band_connectivity(x, SFREQ, BANDS), 0),
    "band_connectivity all": Case(
        lambda x: F.band_connectivity(x, SFREQ, BANDS, SMOOTH_MEASURES, span=slice(9, 150)), 0
    ),
    "band_connectivity long": Case(
        lambda x: F.band_connectivity(torch.cat([x, x.flip(-1)], -1).repeat(1, 1, 20), SFREQ, BANDS[:1], ["coherence"]),
        0,
    ),
    "surrogate_threshold": Case(lambda x: F.surrogate_threshold(x, SFREQ, BANDS, SMOOTH_MEASURES, n_surrogates=30), 0),
    **{name: Case(getattr(F, name), 0) for name in SMOOTH_MEASURES},
    "pli": Case(F.pli, 0, smooth=False),
    "plv_across_trials": Case(lambda x: F.plv_across_trials(x.unflatten(-1, (5, 32)).transpose(1, 2)), 0),
    "butter_sos": Case(lambda x: F.sosfiltfilt(x, F.butter_sos(torch.arange(4, 31, 26, device=x.device), SFREQ))),
    "filter_bank": Case(lambda x: F.filter_bank(x, SFREQ, BANDS)),
    "notch": Case(lambda x: F.notch(x, SFREQ, 50)),
    "fir_filter": Case(lambda x: F.fir_filter(x, [0.2, 0.5, 0.3])),
    "tikhonov_smooth": Case(lambda x: F.tikhonov_smooth(x, 3.0)),
    "morlet": Case(lambda x: torch.view_as_real(F.morlet(x, SFREQ, [6, 20], 3))),
    "soft_threshold": Case(lambda x: F.soft_threshold(x, 5.0), None),
    "welch": Case(lambda x: F.welch(x, SFREQ, 64)[1], 2),
    "band_power": Case(lambda x: F.band_power(x, SFREQ, BANDS, 64, relative=True), 0),
    "erp_features": Case(lambda x: F.erp_features(x, SFREQ, -0.25), None, smooth=False),
    "covariance": Case(lambda x: F.covariance(x, "oas"), 2),
    "tangent_space": Case(lambda x: F.tangent_space(F.covariance(x[..., :80]), F.covariance(x)), 0),
    "gate_edges": Case(lambda x: F.gate_edges(x, 0.4, 0.05), None, takes=GRAPHS),
    "node_strength": Case(F.node_strength, takes=GRAPHS),
    "node_degree": Case(F.node_degree, 0, smooth=False, takes=GRAPHS),
    "clustering_coefficient": Case(F.clustering_coefficient, takes=GRAPHS),
    "shortest_paths": Case(lambda x: F.shortest_paths(x).nan_to_num(posinf=0.0), -1, takes=GRAPHS),
    "characteristic_path_length": Case(F.characteristic_path_length, -1, takes=GRAPHS),
    "global_efficiency": Case(F.global_efficiency, takes=GRAPHS),
    "small_worldness": Case(F.small_worldness, 2, takes=GRAPHS),
    "Butterworth trained": Case(nn.Butterworth(4, 24, 3, learnable=True)),
    "Butterworth trained stop": Case(nn.Butterworth(high=24, stop=True, learnable=True)),
    "FilterBank": Case(nn.FilterBank(BANDS)),
    "FilterBank trained": Case(nn.FilterBank(BANDS, 2, learnable=True)),
    "Notch": Case(nn.Notch(25, harmonics=True)),
    "FIR": Case(nn.FIR(4, 30)),
    "FIR trained": Case(nn.FIR(high=30, learnable=True)),
    "Tikhonov": Case(nn.Tikhonov(2)),
    "Tikhonov trained": Case(nn.Tikhonov(2, learnable=True)),
    "Morlet": Case(nn.Morlet([6, 20], 3)),
    "Morlet trained": Case(nn.Morlet([6, 20], [3, 5], learnable=True)),
    "WaveletTransform trained": Case(nn.WaveletTransform("db4", 3, learnable=True)),
    "WaveletDenoise trained": Case(nn.WaveletDenoise("sym4", 2, threshold=5, learnable=True), None),
    "BandConnectivity trained": Case(nn.BandConnectivity(BANDS, SMOOTH_MEASURES, 2, learnable=True), 0),
    "BandConnectivity surrogates": Case(
        nn.BandConnectivity(BANDS, surrogates="shift", n_surrogates=30, percentile=50), 0
    ),
    "Threshold": Case(nn.Threshold(0.4, 0), None, takes=GRAPHS),
    "Threshold trained": Case(nn.Threshold(0.4, learnable=True), None, takes=GRAPHS),
    "GraphMeasures": Case(
        nn.GraphMeasures(["path_length", "efficiency", "small_worldness", "clustering"]), None, takes=GRAPHS
    ),
    "Variance": Case(nn.Variance(), None),
    "Spectrum": Case(nn.Spectrum(4, 30, 0.5, log=False), 2),
    "BandPower": Case(nn.BandPower(BANDS, 0.5), None),
    "ChannelQuantiles": Case(nn.Branches([[nn.BandPower(BANDS, 0.5, log=False), nn.ChannelQuantiles()]]), 2),
    "ERPFeatures": Case(nn.ERPFeatures(), None, smooth=False),
    "Covariance": Case(nn.Covariance(0.1), 2),
    "TangentSpace": Case(nn.TangentSpace(), None, takes=GRAPHS),
    "TangentSpace unit": Case(nn.TangentSpace(unit=True), None, takes=GRAPHS),
    "Rereference": Case(nn.Rereference(["Cz", "Pz"])),
    "Butterworth": Case(nn.Butterworth(1, 24)),
    "Resample": Case(nn.Resample(50)),
    "BaselineCorrect": Case(nn.BaselineCorrect(-0.2, 0)),
    "Crop": Case(nn.Crop()),
    "WaveletTransform": Case(nn.WaveletTransform("db4", 3, ["A3", "D2"])),
    "WaveletDenoise": Case(nn.WaveletDenoise("db4", 3, ["A3", "D2"])),
    "BandConnectivity": Case(nn.BandConnectivity(BANDS), 0),
    "Edges": Case(nn.Edges(), takes=GRAPHS),
    "ZScore": Case(nn.ZScore(), 0),
    "Standardize": Case(nn.Standardize(robust=True, clip=3), None),
    "Whiten": Case(nn.Whiten()),
    "ICA": Case(nn.ICA(remove_eyes=False, sources=True)),
    "TemplateCorrelation": Case(nn.TemplateCorrelation(3), 0),
    "TemplateCorrelation trained": Case(nn.TemplateCorrelation(learnable=True), 0),
    "Align": Case(nn.Align(), None),
    "Augment": Case(nn.Augment().eval()),
    "CSP": Case(nn.CSP(3)),
    "CSP trained": Case(nn.CSP(learnable=True)),
    "Rhythms": Case(nn.Rhythms(BANDS, 2)),
    "Rhythms trained": Case(nn.Rhythms(BANDS, 2, learnable=True)),
    "FlickerResponse": Case(nn.FlickerResponse([13, 17]), 0),
    "FlickerResponse log": Case(nn.FlickerResponse([13, 17], log=True), 0),
    "FlickerSources": Case(nn.FlickerSources([13, 17])),
    "FlickerBands": Case(nn.FlickerBands([13, 17], 4)),
    "FilterBankCCA": Case(nn.FilterBankCCA([13, 17], 2, 2), 0),
    "FilterBankCCA log": Case(nn.FilterBankCCA([13, 17], 2, 2, log=True), 0),
    "ScalpFilters": Case(nn.ScalpFilters(["C3", "Pz-Oz"], BANDS)),
    "RandomChannels": Case(nn.RandomChannels(2, aligned=True).eval()),
    "Interpolate": Case(nn.Interpolate(["C3", "Cz-Pz"])),
    "Scale": Case(nn.Scale(0.01)),
    "Variance segments": Case(nn.Variance(segments=3), None),
    "XdawnCovariance": Case(nn.XdawnCovariance(3), None),
    "Pick": Case(nn.Pick(["Oz", "cz"])),
    "Select": Case(nn.Select("nwfe", 5)),
    "Branches": Case(nn.Branches([[], [nn.Butterworth(high=20), nn.Crop(), nn.Whiten()]])),
}
STAGES = [name for name, case in CASES.items() if isinstance(case.subject, nn.Stage)]
DEVICES = ["cpu", pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA"))]


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture(params=DEVICES)
def device(request):
    return request.param


def assert_same(got, expected, tolerance):
    expected = expected.detach().cpu().double()
    scale = float(expected.square().mean().sqrt())
    torch.testing.assert_close(got.detach().cpu().double(), expected, rtol=tolerance, atol=tolerance * scale)


def test_nothing_is_left_out():
    classes = {name: getattr(nn, name) for name in nn.__all__}
    stages = {name for name, kind in classes.items() if inspect.isclass(kind) and issubclass(kind, nn.Stage)}
    assert {name.split()[0] for name in CASES} == set(F.__all__) | stages - {"Stage"}


def test_gradients_are_those_of_the_values(case, device):
    function, x = case.make(torch.float64, device), case.example(2).to(device).requires_grad_()
    if case.smooth:
        torch.manual_seed(0)
        assert torch.autograd.gradcheck(function, x, fast_mode=True, nondet_tol=1e-10)
    else:
        assert torch.autograd.grad(function(x).sum(), x)[0].abs().sum() > 0


@pytest.mark.parametrize("name", [name for name in STAGES if "trained" in name])
def test_gradients_reach_trained_settings(name, device):
    stage, x = CASES[name].make(torch.float64, device), CASES[name].example(2).to(device)
    names, values = zip(*stage.named_parameters(), strict=True)
    torch.manual_seed(0)
    assert torch.autograd.gradcheck(
        lambda *values: torch.func.functional_call(stage, dict(zip(names, values, strict=True)), x),
        values,
        fast_mode=True,
        nondet_tol=1e-10,
    )
    assert all(gradient.any() for gradient in torch.autograd.grad(stage(x).square().sum(), values))


@pytest.mark.parametrize("name", [name for name in STAGES if "trained" in name])
def test_a_trained_stage_starts_as_the_fixed_one(name):
    case = CASES[name]
    fixed = type(case.subject)(**{**settings_of(case.subject), "learnable": False})
    assert_same(
        case.make(torch.float64)(case.example()), replace(case, subject=fixed).make(torch.float64)(case.example()), 1e-7
    )


@pytest.mark.parametrize("name", STAGES)
def test_levenberg_marquardt_can_take_the_jacobian_through_a_stage(name):
    front = [] if CASES[name].takes is SIGNAL else [nn.Covariance()]
    stages = [nn.Tikhonov(learnable=True), nn.ZScore(), *front, copy.deepcopy(CASES[name].subject)]
    model, x = nn.Decoder(SIGNAL, ["a", "b"], stages, nn.MLP([])).double().eval(), eeg_like(2, *SIGNAL.shape)
    strata = torch.arange(8) % 2
    model.pipeline.fit(Examples.of(model.pipeline.prepare(eeg_like(8, *SIGNAL.shape)), strata), strata)
    model.head.requires_grad_(False).layers[0].weight.mul_(1e-3)
    expected = torch.autograd.grad(model(x)[1, 0], list(model.pipeline.parameters()))
    assert_same(per_item_jacobian(model, x)[1, 0], torch.cat([gradient.flatten() for gradient in expected]), 1e-7)


def test_float32_agrees_with_float64_on_the_cpu(case, device):
    x = case.example()
    got = case.make(torch.float32, device)(x.float().to(device))
    assert got.dtype == torch.float32
    assert_same(got, case.make(torch.float64)(x), 2e-4)


@pytest.mark.parametrize("level", [0.0, 37.3])
def test_flat_channels_give_finite_values_and_gradients(case, device, level):
    x = case.example().float()
    x[0] = level
    x[1, 1] = level
    x = x.to(device).requires_grad_()
    function = case.make(torch.float32, device)
    y = function(x)
    parameters = list(function.parameters()) if isinstance(function, nn.Stage) else []
    assert y.isfinite().all()
    assert all(gradient.isfinite().all() for gradient in torch.autograd.grad(y.sum(), [x, *parameters]))


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.power is not None])
def test_volts_and_microvolts_agree(name, device):
    case = CASES[name]
    function, x = case.make(torch.float32, device), case.example().float().to(device)
    assert_same(function(x * 1e-6).double() * 1e6**case.power, function(x), 2e-4)


def test_an_item_does_not_depend_on_its_batch_or_its_layout(case, device):
    function, x = case.make(torch.float64, device), case.example().to(device)
    alone = function(x[:1])
    x[1:] *= 1000
    assert_same(function(x)[:1], alone, 1e-9)
    assert_same(function(x.transpose(0, 2).contiguous().transpose(0, 2))[:1], alone, 1e-9)


def test_the_input_is_not_changed(case):
    x = case.example()
    case.make(torch.float64)(x)
    assert torch.equal(x, case.example())


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_autocast_leaves_signals_in_float32(case, device, dtype):
    function, x = case.make(torch.float32, device), case.example().to(device, dtype)
    with torch.autocast(device, torch.bfloat16):
        y = function(x)
    assert y.dtype == torch.float32
    assert_same(y, function(x.float()), 1e-6)


@pytest.mark.slow
def test_a_fake_cuda_input_stays_on_its_device(case):
    function, x = case.make(torch.float32), case.example().float()
    shape = function(x).shape
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        fake = torch.empty(x.shape, device="cuda")
        if isinstance(function, nn.Stage):
            named = [*function.named_parameters(), *function.named_buffers()]
            state = {name: torch.empty(value.shape, dtype=value.dtype, device="cuda") for name, value in named}
            y = torch.func.functional_call(function, state, fake)
        else:
            y = function(fake)
    assert (y.device.type, y.shape) == ("cuda", shape)
    assert function(x).isfinite().all(), "no fake tensor may stay in a cache"


def test_forward_and_backward_never_read_a_value(case):
    x = case.example().float().to("meta").requires_grad_()
    case.make(torch.float32, "meta")(x).sum().backward()
    assert x.grad.shape == x.shape


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_gives_what_it_describes(name):
    stage, x = CASES[name].make(torch.float32), CASES[name].example(6).float()
    y = stage(x)
    assert y.shape == (6, *stage.output.shape)
    assert len(set(stage.output.names)) == y[0].numel()
    assert_same(stage(x.unflatten(0, (2, 3))).flatten(0, 1), y, 1e-5)
    assert_same(stage(x[0]), y[0], 1e-4)


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_comes_back_from_a_checkpoint(name, tmp_path):
    case = CASES[name]
    front = [] if case.takes is SIGNAL else [nn.BandConnectivity(BANDS, ["coherence"])]
    decoder = nn.Decoder(SIGNAL, ["a", "b"], [*front, copy.deepcopy(case.subject)], nn.MLP([3])).eval()
    x = eeg_like(8, *SIGNAL.shape).float()
    strata = torch.arange(8) % 2
    decoder.pipeline.fit(Examples.of(decoder.pipeline.prepare(x), strata), strata)
    with torch.no_grad():
        for parameter in decoder.parameters():
            parameter.add_(0.01 * torch.randn_like(parameter))
    decoder.save(tmp_path / "model.ckpt")
    assert torch.equal(nn.Decoder.load(tmp_path)(x), decoder(x))
