"""`read` and `compare`, and how they differ from the command only in their words."""

import io
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import ssimfast
from ssimfast.files import FileError, _memory, compare, read


@pytest.fixture
def folders(save, grey):
    """Eight pairs, of which the odd ones are 12-bit data in 16-bit files."""
    for folder, image in zip(("ref", "out"), grey, strict=True):
        os.mkdir(folder)
        for index in range(8):
            save(f"{folder}/{index}.png", image.astype("u2") * (16 if index % 2 else 257))
    Path("ref/notes.txt").write_text("notes")
    return "ref", "out"


def test_what_is_read_goes_into_the_functions(save, score, rgb, grey):
    names = [save(f"{n}.png", np.dstack([rgb[n], grey[0]]) * np.uint16(257)) for n in range(2)]
    x, y = map(read, map(Path, names))
    options = {
        name: getattr(x, name) for name in ("data_range", "channel_axis", "batch_axis", "mask")
    }
    assert ssimfast.ssim(x.pixels, y.pixels, **options) == score(*names)
    assert read(names[0], channel_axis=-1).pixels.shape == (48, 64, 4)
    with pytest.raises(TypeError, match=r"ssimfast\.files\.read"):
        ssimfast.ssim(*names)


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not (module.startswith("ssimfast") and "._" in module)
        return super().find_class(module, name)


def test_results_and_errors_pickle_under_public_paths(pair, clips):
    result = compare("x.y4m", "y.y4m", min_score=0.5)
    with pytest.raises(FileError) as mismatch:
        compare("x.y4m", pair[0])
    for value in result, read(pair[0]), mismatch.value:
        assert isinstance(value, type(PublicOnly(io.BytesIO(pickle.dumps(value))).load()))
    assert pickle.loads(pickle.dumps(result)) == result
    assert str(pickle.loads(pickle.dumps(FileError("a", "b")))) == "a: b"


def test_each_warning_stays_with_its_pair(run, folders):
    result = run(*folders, "--workers", 4, "--format", "json")
    listed = [pair["warnings"] for pair in result.json["pairs"]]
    assert [[w.partition(":")[0] for w in each] for each in listed] == [
        [os.path.join("out", f"{index}.png")] * (index % 2) for index in range(8)
    ]
    assert result.json["warnings"] == [warning for each in listed for warning in each]
    assert result.err.count("pass --data-range 4095") == 4
    assert "left out 1 file" in run(*folders).err
    strict = run(*folders, "--workers", 4, "--format", "json", "--strict")
    assert (strict.status, len(strict.json["pairs"]), len(strict.json["errors"])) == (2, 4, 4)


def test_python_is_told_in_keywords_at_its_own_line(folders):
    steps = []
    with pytest.warns(ssimfast.SSIMWarning, match="pass data_range=4095") as caught:
        result = compare(*folders, workers=4, progress=lambda *step: steps.append(step))
    assert [warning.filename for warning in caught] == [__file__] * 4
    assert (len(result.left_out), steps[-1]) == (1, (8, 8))
    with pytest.raises(FileError, match="strict=True") as error:
        compare(*folders, strict=True)
    assert [item.name for item in error.value.result.items] == ["0.png", "2.png", "4.png", "6.png"]


@pytest.mark.parametrize(
    "options",
    [
        {"metrics": "vmaf"},
        {"metrics": ()},
        {"crop": -1},
        {"frames": 0},
        {"fit": "pad"},
        {"max_score": 1},
    ],
)
def test_bad_keywords_are_named(pair, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        compare(*pair, **options)


def test_the_limit_of_a_container_counts(tmp_path):
    (tmp_path / "a/b").mkdir(parents=True)
    for name, text in {"a/memory.max": "1000", "a/b/memory.max": "max", "in": "0::/a/b"}.items():
        (tmp_path / name).write_text(text)
    assert _memory.available() > 1000
    assert sys.platform != "linux" or _memory.available(str(tmp_path), str(tmp_path / "in")) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_for_two_stills_and_a_refusal_beyond_it(save, python, rgb):
    large = np.zeros((3400, 3400, 3), np.uint8)
    save("x.jpg", large)
    gif = bytearray(Path(save("x.gif", rgb[0])).read_bytes())
    gif[6:10] = (30000).to_bytes(2, "little") * 2
    Path("x.gif").write_bytes(gif)
    script = """
import re, resource, PIL.JpegImagePlugin, PIL.GifImagePlugin
from ssimfast.cli import main
def used(name):
    return 1024 * int(re.search(name + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
before = used("VmHWM")
main(["x.jpg", "x.jpg", "--metric", "mse", "--workers", "2"])
print(used("VmHWM") - before)
resource.setrlimit(resource.RLIMIT_AS, (used("VmSize") + 10**9, resource.RLIM_INFINITY))
main(["x.gif", "x.gif"])
"""
    result = python("-c", script)
    assert int(result.stdout.split()[1]) < 2 * 2 * large.nbytes
    assert "x.gif: not enough memory: 900,000,000 pixels need about" in result.stderr
