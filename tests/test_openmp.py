"""Sharing OpenMP with the host: forks, and thread binding."""

import ctypes.util
import os
import sys
from pathlib import Path

import pytest
from interpreter import run

from ssimfast import _workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks, and reads /proc")
two_cores = pytest.mark.skipif(_workers.usable_cores() < 2, reason="needs two cores")

FORKING = """
        import os, signal
        from concurrent.futures import ThreadPoolExecutor

        def score():
            import ssimfast
            return ssimfast.ssim(x, y), ssimfast.ssim(x, y, workers=2)

        def in_child(function):
            if not (child := os.fork()):
                signal.alarm(30)
                try:
                    function()
                    os._exit(0)
                finally:
                    os._exit(1)
            assert os.waitpid(child, 0)[1] == 0, "the child hung or failed"

        def here(function, *arguments):
            return function(*arguments)

        def aside(function, *arguments, second_thread=ThreadPoolExecutor(1)):
            return second_thread.submit(function, *arguments).result()
"""
TORCH = """
        def use_torch():
            import torch
            torch.set_num_threads(2)
            assert torch.ones(1000, 1000).exp().min() > 2
"""


def test_a_child_scores_as_its_parent_does():
    printed = run(f"""{FORKING}
        report = lambda: print(*score(), flush=True)
        for scorer in here, aside:
            for forker in here, aside:
                scorer(report)
                forker(in_child, lambda: (report(), in_child(report)))
    """).split()
    assert printed == printed[:1] * 24


@pytest.mark.parametrize("modules", ["torch, ssimfast", "ssimfast, torch"])
def test_torch_runs_in_a_child_after_we_ran_in_the_parent(modules):
    pytest.importorskip("torch")
    run(f"""{FORKING}{TORCH}
        import {modules}
        torch.set_num_threads(3)
        want = score()
        for scorer in here, aside:
            for forker in here, aside:
                assert scorer(score) == want
                forker(in_child, use_torch)
        assert torch.get_num_threads() == 3

        # The threads that we share with torch still compute with subnormals.
        use_torch()
        ssimfast.ssim(x, y, dtype="float32", workers=2)
        tiny = torch.ones(10**6, dtype=torch.int32).view(torch.float32)
        assert ((tiny + tiny).view(torch.int32) == 2).all()

        loader = torch.utils.data.DataLoader(
            range(4), num_workers=2, collate_fn=lambda _: score(), timeout=60,
            multiprocessing_context="fork",
        )
        assert list(loader) == [want] * 4
    """)


def test_we_run_in_a_child_after_torch_ran_in_the_parent():
    pytest.importorskip("torch")
    printed = run(f"""{FORKING}{TORCH}
        report = lambda: print(*score(), flush=True)
        for _ in "first imported by the child", "imported by the parent":
            for thread in here, aside:
                thread(use_torch)
                thread(in_child, lambda: (report(), in_child(report)))
            import ssimfast
        report()
    """).split()
    assert printed == printed[:1] * 18


def test_forking_while_another_thread_scores():
    run(f"""{FORKING}
        want, forking = score(), True

        def check():
            assert score() == want

        def keep_checking():
            while forking:
                check()

        checking = ThreadPoolExecutor(1).submit(keep_checking)
        try:
            for _ in range(10):
                check(), in_child(check)
        finally:
            forking = False
        checking.result()
    """)


@pytest.fixture(scope="module")
def libgomp(tmp_path_factory):
    """The system's libgomp, and a copy such as other packages bundle."""
    if not (name := ctypes.util.find_library("gomp")):
        pytest.skip("libgomp is not installed")
    maps = run(f"import ctypes; ctypes.CDLL({name!r}); print(open('/proc/self/maps').read())")
    path = next(word for word in maps.split() if "/libgomp" in word)
    # Of the same length, and under another soname, or the loader would take it for the original.
    other = tmp_path_factory.mktemp("libs") / "libgomp-copy"
    other.write_bytes(Path(path).read_bytes().replace(b"libgomp.so.1", b"libgomp-copy"))
    return {"system": name, "copy": str(other)}


def helpers_cores(before, after="", **environment):
    """The default workers and a helper thread's cores, if ssimfast moved none of the host's."""
    printed = run(
        f"""
        import contextlib, ctypes, os, threading
        from concurrent.futures import ThreadPoolExecutor

        def unmoved(function):
            own = os.sched_getaffinity(0)
            result = function()
            assert os.sched_getaffinity(0) == own
            return result

        {before}
        ssimfast = unmoved(lambda: __import__("ssimfast"))
        {after}
        score = lambda: ssimfast.ssim(x, y) == ssimfast.ssim(x, y, workers=2)
        second_thread = ThreadPoolExecutor(1)
        second_id = second_thread.submit(threading.get_native_id).result()
        known, seen = {{second_id, *map(int, os.listdir("/proc/self/task"))}}, set()
        while not seen:
            call = second_thread.submit(unmoved, score)
            while not call.done():
                for thread in set(map(int, os.listdir("/proc/self/task"))) - known:
                    with contextlib.suppress(ProcessLookupError):
                        seen |= os.sched_getaffinity(thread)
            assert call.result()
        assert unmoved(score)
        print(unmoved(lambda: ssimfast.show_config("dicts")["workers"]), *seen)
        """,
        **environment,
    )
    workers, *cores = map(int, printed.split())
    return workers, set(cores)


@two_cores
@pytest.mark.parametrize(
    ("variable", "before", "after"),
    [
        ("OMP_PLACES", None, None),
        ("OMP_PROC_BIND", None, None),
        ("GOMP_CPU_AFFINITY", None, None),
        ("OMP_PLACES", "system", None),
        ("OMP_PLACES", "copy", None),
        ("OMP_PROC_BIND", None, "copy"),
    ],
)
def test_binding_costs_no_core_and_pins_no_thread(monkeypatch, libgomp, variable, before, after):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    cores = os.sched_getaffinity(0)
    value = {"OMP_PLACES": "threads", "OMP_PROC_BIND": "true"}.get(variable, str(cores)[1:-1])
    loads = [f"ctypes.CDLL({libgomp[name]!r})" if name else "" for name in (before, after)]
    found = helpers_cores(*loads, **{variable: value})
    assert found == (_workers.usable_cores(), cores)


@two_cores
def test_threads_keep_to_the_places_and_to_the_hosts_own_mask(libgomp):
    last = max(os.sched_getaffinity(0))
    load = f"ctypes.CDLL({libgomp['system']!r})"
    assert helpers_cores("", load, OMP_PLACES=f"{{{last}}}") == (1, {last})
    assert helpers_cores(load, f"os.sched_setaffinity(0, [{last}])", OMP_PLACES="threads") == (
        1,
        {last},
    )


@two_cores
def test_threads_that_start_as_we_are_imported_are_not_pinned():
    code = """
        import os, ssimfast
        masks = [os.sched_getaffinity(int(thread)) for thread in os.listdir("/proc/self/task")]
        print(len(masks), min(map(len, masks)))
    """
    options = {"images": False, "OPENBLAS_NUM_THREADS": "2"}
    assert run(code, OMP_PLACES="threads", **options) == run(code, **options)
