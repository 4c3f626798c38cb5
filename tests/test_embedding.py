"""Behaviour inside someone else's process."""

import math
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from interpreter import run

from ssimfast import _workers, show_config, ssim


def test_many_threads_at_once(rng):
    images = rng.integers(0, 256, (9, 400, 400), np.uint8)

    def score(index):
        return ssim(images[0], images[index % 9], workers=[None, 1, 2][index % 3])

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(score, range(90))) == [score(index) for index in range(9)] * 10


def test_the_gil_is_released():
    x = np.zeros((3000, 3000), np.uint8)
    returned = threading.Event()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so that this thread runs again only if the other lets go
    try:
        thread = threading.Thread(target=lambda: (ssim(x, x, workers=1), returned.set()))
        thread.start()
        ran_meanwhile = not returned.is_set()
        thread.join()
    finally:
        sys.setswitchinterval(interval)
    assert ran_meanwhile


def test_default_workers_obey_the_environment():
    code = "import ssimfast; print(ssimfast.show_config('dicts')['workers'])"
    assert run(code, OMP_NUM_THREADS="1") == "1"
    assert int(run(code, OMP_NUM_THREADS="999")) == _workers.usable_cores()
    if hasattr(os, "sched_setaffinity"):
        pin = "import os, ssimfast; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        assert run(pin + code) == "1"


@pytest.mark.skipif(not show_config("dicts")["openmp"], reason="threadpoolctl steers OpenMP")
def test_threadpoolctl_is_obeyed_and_left_as_it_was():
    threadpoolctl = pytest.importorskip("threadpoolctl")
    before = threadpoolctl.threadpool_info()
    ssim(*np.zeros((2, 900, 900), np.uint8), workers=3)
    assert threadpoolctl.threadpool_info() == before
    with threadpoolctl.threadpool_limits(1):
        assert show_config("dicts")["workers"] == 1


@pytest.mark.parametrize(
    ("files", "want"),
    [
        ({}, math.inf),
        ({"cpu.max": "max 100000"}, math.inf),
        ({"cpu.max": "150000 100000"}, 2),
        ({"a/cpu.max": "300000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, math.inf),
    ],
)
def test_cgroup_quotas(tmp_path, files, want):
    for name, text in {"membership": "0::/a/b\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _workers.cgroup_limit(str(tmp_path), str(tmp_path / "membership")) == want


def test_subnormals_still_work_after_a_call():
    tiny = np.float32(1e-40)
    ssim(*np.ones((2, 20, 20), np.float32), data_range=1)
    assert (tiny + tiny).view(np.uint32) == 2 * tiny.view(np.uint32)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize(
    "call",
    [
        "ssim(z, z)",
        "ssim(z, z, convention='uqi', workers=1)",
        "mse(z, z)",
        "ssim(*[z[:9000, :9000]] * 2, convention=Convention(window=gaussian(900), k1=0))",
    ],
)
def test_ctrl_c_stops_a_call_that_would_take_minutes(call):
    code = f"""
        import numpy as np, signal
        from ssimfast import *
        signal.signal(signal.SIGINT, signal.default_int_handler)
        z = np.broadcast_to(np.zeros(300_000, "u2"), (1_000_000, 300_000))
        print(flush=True)
        {call}
    """
    command = [sys.executable, "-c", textwrap.dedent(code)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=20)[1]
        finally:
            child.kill()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_nothing_leaks_over_100000_calls():
    growth = run("""
        import sys, ssimfast
        a, b, mask = x[:12, :12], y[:12, :12], np.ones((12, 12), bool)
        def calls(count):
            for _ in range(count):
                ssimfast.ssim(a, b), ssimfast.ssim_maps(a, b, "d2"), ssimfast.mse(a, b, mask=mask)
                try:
                    ssimfast.ssim(a, b, workers=0)
                except ValueError:
                    pass
            pages = int(open("/proc/self/statm").read().split()[1])
            return np.array([pages, sys.getrefcount(x), sys.getallocatedblocks()])
        before = calls(3000)  # enough to fill the interpreter's free lists
        print(*calls(25_000) - before)
    """)
    pages, references, blocks = map(int, growth.split())
    assert pages < 100
    assert references == 0
    assert blocks < 100


def test_importing_loads_numpy_alone():
    loaded = run("import sys, ssimfast; print(*sys.modules)").split()
    assert not {"scipy", "PIL", "torch", "dask", "skimage"} & set(loaded)


def test_an_uncompiled_source_folder_says_so(tmp_path):
    package = Path(_workers.__file__).parent
    shutil.copytree(package, tmp_path / "ssimfast", ignore=shutil.ignore_patterns("_core.*"))
    command = [sys.executable, "-S", "-c", "import ssimfast"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "has not been compiled" in result.stderr
