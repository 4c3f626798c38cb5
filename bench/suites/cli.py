"""The whole command, start-up and decoding included, beside the tools that it replaces."""

import re
import shutil
import struct
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import IO

from bench.harness import Report, photograph, race

COMMAND = (sys.executable, "-m", "ssimfast")
# The least that gives the same number. Pillow loads faster than skimage.io.
SCRIPT = """
import sys
import numpy as np
from PIL import Image
from skimage.metrics import structural_similarity
x, y = (np.asarray(Image.open(name)) for name in sys.argv[1:])
print(structural_similarity(x, y, channel_axis=-1 if x.ndim == 3 else None,
                            gaussian_weights=True, use_sample_covariance=False))
"""
PEAK = """
import re, sys
import PIL.Image, imagecodecs, tifffile
from ssimfast.cli import main
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
before = peak()
assert main(sys.argv[1:]) == 0
print(peak() - before)
"""
FRAMES = 150


def output(*command: str | Path, stdin: IO[bytes] | None = None) -> str:
    done = subprocess.run(command, stdin=stdin, capture_output=True, text=True, check=True)
    return done.stdout + done.stderr


def memory(*arguments: str | Path) -> int:
    """Bytes by which the command raises the peak of a process that has its libraries loaded."""
    return int(output(sys.executable, "-c", PEAK, *arguments).split()[-1])


def piped(source: Path, *command: str | Path) -> str:
    """The output of `command`, with `source` coming through a pipe."""
    with subprocess.Popen(["cat", source], stdout=subprocess.PIPE) as feeder:
        return output(*command, stdin=feeder.stdout)


def stills_memory(report: Report, folder: Path) -> None:
    from PIL import Image

    pixels = photograph(4000, 4000, True, sigma=3)[1]
    for name, options in {
        "png": {"compress_level": 1},
        "tif": {"compression": "tiff_lzw"},
        "jpg": {},
        "webp": {"method": 0},
        "progressive 4:2:0.jpg": {"progressive": True},
        "progressive 4:4:4.jpg": {"progressive": True, "subsampling": 0},
        "jp2": {"quality_layers": [40], "irreversible": True},
    }.items():
        path = folder / f"large.{name.rpartition('.')[2]}"
        Image.fromarray(pixels).save(path, **options)
        ratio = memory(path, path) / (2 * pixels.nbytes)
        report.target(f"16 MP RGB pair, {name}: memory over decoded size", ratio, at_most=2)


def refusal(report: Report, folder: Path) -> None:
    """A small file with a canvas of 900 MP, under a limit of 2 GB."""
    from PIL import Image

    path = folder / "canvas.gif"
    Image.new("L", (16, 16)).save(path)
    with path.open("r+b") as file:
        file.seek(6)
        file.write(struct.pack("<HH", 30000, 30000))

    def refused() -> None:
        limited = "sh", "-c", 'ulimit -v 2000000; exec "$@"', "sh", *COMMAND, path, path
        done = subprocess.run(limited, capture_output=True, text=True, check=False)
        assert done.returncode == 2 and "MB are available" in done.stderr, done.stderr

    seconds = race({"refusal": refused}, seconds=0, rounds=3)["refusal"]
    report.target("an image past the memory limit: seconds to refuse it", seconds, at_most=2)


def images(report: Report, folder: Path) -> None:
    from PIL import Image

    names = folder / "reference.png", folder / "distorted.png"
    for color in False, True:
        for name, image in zip(names, photograph(1080, 1920, color), strict=True):
            Image.fromarray(image).save(name)
        calls = {
            "ssimfast": partial(output, *COMMAND, *names),
            "skimage": partial(output, sys.executable, "-c", SCRIPT, *names),
        }
        times = race(calls, seconds=0)
        report.target(
            f"1080p {'RGB' if color else 'grey'} PNG pair: times a scikit-image script's speed",
            times["skimage"] / times["ssimfast"],
            at_least=3,
            ssimfast_s=times["ssimfast"],
            skimage_s=times["skimage"],
            difference=abs(float(calls["ssimfast"]()) - float(calls["skimage"]())),
        )


def video(report: Report, folder: Path) -> None:
    from PIL import Image

    ffmpeg = "ffmpeg", "-nostdin", "-y"
    still, raw, fine, coarse = (folder / name for name in ("a.bmp", "a.y4m", "a.mp4", "b.mp4"))
    Image.fromarray(photograph(1080 + FRAMES, 1920 + 2 * FRAMES, True, sigma=3)[1]).save(still)
    pan = f"format=yuv420p,loop={FRAMES - 1}:1,setpts=N/25/TB,crop=1920:1080:2*n:n"
    output(*ffmpeg, "-i", still, "-vf", pan, raw)
    for name, quality in (fine, "18"), (coarse, "32"):
        output(*ffmpeg, "-i", raw, "-c:v", "libx264", "-preset", "superfast", "-crf", quality, name)
    for kind, source in ("H.264", fine), ("Y4M", raw), ("piped Y4M", "-"):
        run = partial(piped, raw) if source == "-" else output
        calls = {
            "ssimfast": partial(run, *COMMAND, source, coarse, "--convention", "ffmpeg"),
            "ffmpeg": partial(
                run, *ffmpeg, "-i", coarse, "-i", source, "-lavfi", "ssim", "-f", "null", "-"
            ),
        }
        times = race(calls, seconds=0, rounds=3)
        ours = float(re.findall(r"mean +(\S+)", calls["ssimfast"]())[0])
        theirs = float(re.findall(r"All:(\S+)", calls["ffmpeg"]())[0])
        report.target(
            f"1080p {kind} against H.264, {FRAMES} frames: time over ffmpeg's",
            times["ssimfast"] / times["ffmpeg"],
            at_most=1.5,
            ssimfast_s=times["ssimfast"],
            ffmpeg_s=times["ffmpeg"],
            difference=abs(ours - theirs),
        )
    if sys.platform == "linux":
        options = "--convention", "ffmpeg", "--report", folder / "report.html", "--frames"
        short, long = (memory(fine, coarse, *options, str(n)) for n in (FRAMES // 5, FRAMES))
        name = "1080p H.264 with a report: memory for five times the frames"
        report.target(name, long / short, at_most=1.1, megabytes=long / 1e6)


def run(report: Report) -> None:
    if not (report.peer("skimage") and report.peer("imagecodecs")):
        return
    with tempfile.TemporaryDirectory() as folder:
        images(report, Path(folder))
        if sys.platform == "linux":
            stills_memory(report, Path(folder))
            refusal(report, Path(folder))
        if not shutil.which("ffmpeg"):
            report.add("ffmpeg", absent=True)
        elif report.peer("av"):
            video(report, Path(folder))
