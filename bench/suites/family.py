"""IW-SSIM beside frame-analytics, and CW-SSIM, on a grey 1080p pair."""

from functools import partial

import ssimfast
from bench.harness import Report, peak_memory, photograph, race, threads
from ssimfast._workers import usable_cores


def run(report: Report) -> None:
    x, y = photograph(1080, 1920)
    peer, torch = report.peer("frame_analytics"), report.peer("torch")
    for count in sorted({1, usable_cores()}):
        calls = {
            "iw": partial(ssimfast.iw_ssim, x, y, workers=count),
            "cw": partial(ssimfast.cw_ssim, x, y, workers=count),
        }
        if peer and torch:
            calls["peer"] = partial(peer.iw_ssim, *(torch.tensor(a)[None, None] for a in (x, y)))
        with threads(count):
            ms = {name: 1e3 * seconds for name, seconds in race(calls, rounds=3).items()}
        name = f"IW-SSIM, {count} thread(s)"
        if "peer" in ms:
            report.target(
                f"{name}: times frame-analytics",
                ms["peer"] / ms["iw"],
                at_least=3,
                ms=ms["iw"],
                peer_ms=ms["peer"],
            )
        else:
            report.add(name, ms=ms["iw"])
        report.add(f"CW-SSIM, {count} thread(s)", ms=ms["cw"])
    report.add("IW-SSIM, peak memory", megabytes=peak_memory(calls["iw"]))
    report.add("CW-SSIM, peak memory", megabytes=peak_memory(calls["cw"]))
