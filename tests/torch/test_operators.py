"""The operators under PyTorch's own checks, its compiler and its tracers."""

from functools import partial

import pytest

from ssimfast import Convention, box, gaussian
from ssimfast._convention import PRESETS

torch = pytest.importorskip("torch")
adapter = pytest.importorskip("ssimfast.torch")
recipes = pytest.importorskip("ssimfast.torch._recipe")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
# Older compilers cannot follow all of our Python, and break the graph there.
WHOLE = torch.__version__ >= "2.13"


def batches(*shape, seed=0):
    x, noise = torch.rand(2, *shape, generator=torch.Generator().manual_seed(seed))
    return x.requires_grad_(), (x + 0.3 * noise).detach().requires_grad_()


@pytest.mark.parametrize(
    "convention",
    [
        *PRESETS.values(),
        Convention(window=gaussian((0, 1.5)), downsample=3, exponents=(0, 1, 2)),
        Convention(window=box((2, 3)), color="luma"),
    ],
)
def test_a_recipe_survives_packing(convention):
    recipe = recipes.Recipe("ms", convention, "torch", -1, (0.5, 2), "sum", "", 1e-12, False)
    found = recipes.unpack(*recipe.pack())
    assert (found, found.convention.max_axes) == (recipe, convention.max_axes)


@pytest.mark.parametrize(
    ("measure", "name"),
    [("ssim", "basicsr-y"), ("ms", "3dgs"), ("map", "matlab"), ("map", "ffmpeg")],
)
def test_opcheck(measure, name):
    x, y = batches(2, 3, 24, 25)
    x = x.detach().to(memory_format=torch.channels_last).requires_grad_()
    recipe = recipes.Recipe(measure, PRESETS[name], weights=(1.0, 2.0)[: 1 + (measure == "ms")])
    arguments = (x, y, None, torch.tensor(1.0), None, *recipe.pack())
    torch.library.opcheck(torch.ops.ssimfast.measure.default, arguments)
    with torch.no_grad():
        values, gains = torch.ops.ssimfast.measure(*arguments)
    detached = (x.detach(), y.detach(), *arguments[2:], values, gains, True)
    torch.library.opcheck(torch.ops.ssimfast.gradient.default, detached)


@pytest.mark.parametrize(("backend", "dynamic"), [("auto", None), ("auto", True), ("torch", None)])
def test_it_compiles_whole(backend, dynamic):
    window = gaussian(1.0, 3)
    loss = adapter.MSSSIMLoss(
        1.0, weights=(1, 2), convention=Convention(window=window), backend=backend
    )

    def total(x, y, span):
        options = {"convention": Convention(window=window, border="mirror"), "backend": backend}
        values = adapter.ssim_map(x, y, data_range=(-span, 1.0), mask=y < 1.2, **options)
        score = adapter.ssim(x[0], y[0], data_range=y.max(), **options)
        return loss(x, y) + (values.nan_to_num() * x.detach()).mean() + score

    torch.compiler.reset()
    compiled = torch.compile(total, fullgraph=WHOLE, dynamic=dynamic and WHOLE, backend="aot_eager")
    for seed, side in enumerate((12, 15) if backend == "auto" else (12,)):
        x, y = batches(2, 2, side, 13, seed=seed)
        found, want = (f(x, y, 0.5 + seed) for f in (compiled, total))
        torch.testing.assert_close(found, want)
        torch.testing.assert_close(*(torch.autograd.grad(z, (x, y)) for z in (found, want)))


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning")
@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_a_traced_graph_holds_no_frozen_score(backend):
    from torch.fx.experimental.proxy_tensor import make_fx

    loss = adapter.SSIMLoss(1, backend=backend)
    first, second = batches(1, 1, 12, 12), batches(1, 1, 12, 12, seed=1)
    tracers = [lambda pair: make_fx(lambda x, y: loss(x, y))(*pair)]
    tracers += [lambda pair: torch.export.export(loss, pair).module()] * WHOLE
    tracers += [partial(torch.jit.trace, loss)]
    for trace in tracers:
        torch.testing.assert_close(trace(first)(*second), loss(*second))
