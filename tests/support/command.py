"""Fixtures that write files and run the command on them."""

import io
import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import ssimfast
from ssimfast._samples import sample_pair
from ssimfast.cli import main


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)

    def fails(self, *words):
        """Whether this is an error of one line that holds all the `words`."""
        assert self.status == 2
        assert len(self.err.splitlines()) == 1
        return all(word in self.err for word in words)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capfd):
    """Run the command, catching what C libraries print too."""

    def call(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        return Result(status, *capfd.readouterr())

    return call


@pytest.fixture
def pipe(monkeypatch):
    """Put a file's bytes on standard input."""

    def connect(name):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path(name).read_bytes())))

    return connect


def write_y4m(name, frames, bits=8, tags="F25:1"):
    height, width = frames[0][0].shape
    with open(name, "wb") as file:
        layout = "420jpeg" if bits == 8 else f"420p{bits}"
        file.write(f"YUV4MPEG2 W{width} H{height} {tags} Ip C{layout}\n".encode())
        for planes in frames:
            file.write(b"FRAME\n")
            file.writelines(p.astype("u1" if bits == 8 else "<u2").tobytes() for p in planes)
    return name


@pytest.fixture
def clips(rgb):
    """Two 4:2:0 clips of five frames, as lists of planes, also written to x.y4m and y.y4m."""
    pytest.importorskip("av")
    x, y = (
        [
            [f[..., 0], f[::2, ::2, 1], f[::2, ::2, 2]]
            for f in (np.roll(image, 3 * t, 1) for t in range(5))
        ]
        for image in rgb
    )
    write_y4m("x.y4m", x)
    write_y4m("y.y4m", y)
    return x, y


@pytest.fixture(scope="session")
def python():
    """Run a fresh interpreter that finds this copy of the package."""

    def call(*arguments, stdout=subprocess.PIPE):
        environment = {**os.environ, "PYTHONPATH": str(Path(ssimfast.__file__).parents[1])}
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, env=environment, stdout=stdout, stderr=subprocess.PIPE, text=True
        )

    return call


@pytest.fixture
def score(run):
    """The first metric, at full precision, from a run that must succeed in silence."""

    def call(*arguments):
        result = run(*arguments, "--format", "json")
        assert (result.status, result.err) == (0, "")
        return next(iter(result.json["scores"].values()))

    return call


@pytest.fixture(scope="session")
def grey():
    return tuple(image[100:148, 120:184] for image in sample_pair())


@pytest.fixture(scope="session")
def rgb():
    return tuple(
        np.dstack([image[top : top + 48, 120:184] for top in (100, 104, 200)])
        for image in sample_pair()
    )


@pytest.fixture(scope="session")
def save():
    """Write an array in the format that its name suggests, and return the name."""
    pillow = pytest.importorskip("PIL.Image")
    imagecodecs = pytest.importorskip("imagecodecs")
    tifffile = pytest.importorskip("tifffile")

    def write(name, array, **options):
        name = str(name)
        if isinstance(array, pillow.Image):
            array.save(name, **options)
        elif name.endswith(".npy"):
            np.save(name, array)
        elif name.endswith(".tif"):
            tifffile.imwrite(name, array, **options)
        elif name.endswith(".png") and not options:
            with open(name, "wb") as file:
                file.write(imagecodecs.png_encode(np.ascontiguousarray(array)))
        else:
            pillow.fromarray(array).save(name, **options)
        return name

    return write


@pytest.fixture
def pair(save, rgb):
    return save("a.png", rgb[0]), save("b.png", rgb[1])


@pytest.fixture(scope="session")
def ffmpeg():
    """Run ffmpeg, and return what it logged."""
    pytest.importorskip("av")
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")

    def call(arguments):
        command = ["ffmpeg", "-nostdin", "-y", *arguments.split()]
        return subprocess.run(command, capture_output=True, text=True, check=True).stderr

    return call
