import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


class NoSkips:
    """Fail every skip that is not for the reference data or the platform.

    A ``skipif`` mark is taken to speak of the platform, unless its reason names ffmpeg.
    """

    def judge(self, report, marks=()):
        if report.skipped and not hasattr(report, "wasxfail"):
            reason = report.longrepr[2].removeprefix("Skipped: ")
            marked = any(mark.kwargs.get("reason") == reason for mark in marks)
            if not (marked and "ffmpeg" not in reason) and "SSIMFAST_REFERENCE_DATA" not in reason:
                report.outcome = "failed"
                report.longrepr = f"SSIMFAST_NO_SKIPS forbids skipping {report.nodeid}: {reason}"
        return report

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_make_collect_report(self):
        return self.judge((yield))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, item):
        return self.judge((yield), item.iter_markers("skipif"))


def pytest_configure(config):
    # A plugin, because this file's own hooks do not see a skip in another conftest.py.
    if os.environ.get("SSIMFAST_NO_SKIPS") == "1":
        config.pluginmanager.register(NoSkips())
    # Under xdist each core has a process, and idle threads must not spin on the others' cores.
    # OpenMP keeps its number of threads, so that default calls still use them.
    if getattr(config.option, "numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("OMP_WAIT_POLICY", "passive")


@pytest.fixture
def rng():
    return np.random.default_rng(2004)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's images and scores; tests that need it skip without it."""
    folder = os.environ.get("SSIMFAST_REFERENCE_DATA")
    if not folder:
        pytest.skip("SSIMFAST_REFERENCE_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def reference_image(reference_data):
    """Read a reference image as uint8 grey, with MATLAB's weights."""
    image_module = pytest.importorskip("PIL.Image")

    def read(name):
        with image_module.open(reference_data / name) as image:
            rgb = np.asarray(image.convert("RGB"))
        return np.floor(rgb @ [0.298936, 0.587043, 0.114021] + 0.5).astype(np.uint8)

    return read
