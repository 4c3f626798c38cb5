"""The HTML report."""

import base64
import html
import io
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import ssimfast
from ssimfast.files import compare

Image = pytest.importorskip("PIL.Image")

NAME = "<img src=x onerror=alert(1)>&amp;'\"" if os.name == "posix" else "&amp;'"
# The report forbids scripts, so a page around it does the looking.
PROBE = """<iframe src="report.html" width="1200" height="900" onload="
  const all = selector => [...this.contentDocument.querySelectorAll(selector)];
  document.querySelector('pre').textContent = JSON.stringify({
    images: all('img').map(e => [e.naturalWidth, e.getBoundingClientRect().x,
                                 e.getBoundingClientRect().y]),
    titles: all('h3').map(e => e.textContent),
    plot: all('polyline').map(e => [e.points.length, e.getBoundingClientRect().height]),
    fetched: this.contentWindow.performance.getEntriesByType('resource').length})
"></iframe><pre></pre>"""


def pictures():
    found = re.findall(r'base64,([^"]+)', Path("report.html").read_text("utf-8"))
    return [np.asarray(Image.open(io.BytesIO(base64.b64decode(data)))) for data in found]


def test_in_a_browser(save, run, rgb):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    for folder in "ref", "out":
        os.mkdir(folder)
        for index, name in enumerate([*"abcde", NAME]):
            save(f"{folder}/{name}.png", rgb[0] // (1 + index * (folder == "out")))
    assert run("ref", "out", "--report", "report.html").status == 0
    Path("probe.html").write_text(PROBE)
    flags = "--headless --no-sandbox --disable-gpu --allow-file-access-from-files --dump-dom"
    offline = "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"
    profile, page = f"--user-data-dir={os.path.abspath('profile')}", Path("probe.html").resolve()
    command = [browser, *flags.split(), *offline, profile, page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search("<pre>(.*)</pre>", dom)[1]))
    assert [title.partition(".png")[0] for title in seen["titles"]] == [NAME, *"edc"]
    widths, lefts, tops = np.reshape(seen["images"], (4, 3, 3)).transpose(2, 0, 1)
    assert (widths == 64).all() and (np.diff(lefts) > 300).all() and not np.diff(tops).any()
    assert (seen["plot"][0][0], seen["fetched"]) == (6, 0) and seen["plot"][0][1] > 100


def test_one_change_on_a_long_page_is_shown_closely(save):
    x = np.full((3000, 300), 255, np.uint8)
    y = x.copy()
    y[2000, 150] = 0
    compare(save("x.npy", x), save("y.npy", y), report="report.html")
    _, _, heat, near_x, near_y, near_heat = pictures()
    assert np.argmax(heat.sum(axis=(1, 2))) / len(heat) == pytest.approx(2 / 3, abs=0.01)
    assert min(heat.max(), near_heat.max()) > 250
    assert (near_x == 255).all() and np.argwhere(near_y == 0)[0] == pytest.approx((40, 60), abs=3)


def test_its_size_is_bounded_and_no_dip_is_lost(save, rng):
    sizes = []
    for count in 400, 1600:
        x = rng.integers(0, 256, (count, 11, 11), np.uint8)
        y = x.copy()
        y[301] //= 2
        compare(save("x.npy", x), save("y.npy", y), batch_axis=0, report="report.html", workers=1)
        page = Path("report.html").read_text("utf-8")
        sizes.append(len(page))
        assert (
            len({point.split(",")[1] for point in re.search('points="(.*?)"', page)[1].split()})
            == 2
        )
        assert f"Frame 302: ssim {ssimfast.ssim(x[301], y[301]):.6f}" in page
        np.testing.assert_array_equal(pictures()[1], y[301])
    assert sizes[1] < sizes[0] + 500


def test_video_from_a_pipe_volumes_signals_and_gaps(save, run, pipe, clips, rng):
    pipe("y.y4m")
    assert run("x.y4m", "-", "--report", "report.html", "--metric", "psnr,mse").status == 0
    assert [picture.shape for picture in pictures()] == [(48, 64, 3)] * 12
    for shape in (12, 14, 16), (50,):
        x, y = rng.random((2, *shape)) - 0.5
        y[..., 0] = np.nan
        names = save("x.npy", x), save("y.npy", y)
        compare(*names, data_range=1, omit_nan=True, report="report.html")
        assert pictures()[0].shape == (1, *shape)[-2:]
    assert run(*names, "--report", "x.npy").fails("one of the inputs")
    assert run(*names, "--report", "report.txt").fails(".html")


def test_it_says_how_the_figures_were_made(pair):
    for options, words in (
        ({"convention": "basicsr-y", "crop": 4}, "convention basicsr-y; colour as ycbcr; crop 4;"),
        ({"luma": True, "mask": pair[0]}, "convention wang2004; colour as luma; mask;"),
    ):
        compare(*pair, report="report.html", **options)
        assert words in Path("report.html").read_text("utf-8")
