import csv
import io
import os
import sys
from pathlib import Path
from threading import Event

import numpy as np
import pytest

import ssimfast
from ssimfast.files._parallel import ordered_map


@pytest.fixture
def expected(save, rgb):
    """Fill two folders, and return each pair's score by its name in the second."""
    scores = {}
    names = [("2.png", "2.BMP"), ("10.tif", "10.png"), ("sub/v1.2.bmp", "sub/v1.2.npy")]
    for folder in "ref/sub", "out/sub":
        os.makedirs(folder)
    for index, (first, second) in enumerate(names):
        x, y = (image[5 * index :] for image in rgb)
        save(f"ref/{first}", x)
        save(f"out/{second}", y)
        scores[second] = ssimfast.ssim(x, y, channel_axis=-1)
    return scores


def scores_of(result):
    return {pair["name"]: pair["scores"]["ssim"] for pair in result.json["pairs"]}


@pytest.mark.parametrize("workers", [1, 2, 8])
def test_pairs_by_name_in_natural_order(run, expected, workers):
    result = run("ref", "out", "--format", "json", "--workers", workers)
    assert (result.status, result.err) == (0, "")
    assert list(scores_of(result).items()) == list(expected.items())
    assert result.json["mean"]["scores"]["ssim"] == pytest.approx(np.mean(list(expected.values())))


def test_text_and_csv(run, expected):
    rows = [line.split() for line in run("ref", "out").out.splitlines()]
    assert rows[:-1] == [["name", "ssim"], *([k, f"{v:.6f}"] for k, v in expected.items())]
    assert rows[-1][0] == "mean"
    table = csv.DictReader(io.StringIO(run("ref", "out", "--format", "csv").out))
    assert {row["name"]: float(row["ssim"]) for row in table} == expected


def test_clutter_is_ignored(run, expected):
    os.makedirs("ref/__MACOSX")
    os.makedirs("out/.git")
    clutter = ".DS_Store Thumbs.db desktop.ini ._2.png 2.xmp notes.txt 2.png~ __MACOSX/2.png"
    for name in [*(f"ref/{name}" for name in clutter.split()), "out/.git/x.png", "out/log.json"]:
        Path(name).write_text("clutter")
    result = run("ref", "out", "--format", "json")
    assert (result.status, result.err, scores_of(result)) == (0, "", expected)


def test_problems_are_reported_and_the_rest_scored(save, run, expected, grey):
    for name in ["ref/lone.png", "out/extra.png", "ref/two.png", "out/two.png", "out/two.bmp"]:
        save(name, grey[0])
    for name in "ref/0.png", "ref/size.png":
        save(name, grey[0])
    Path("out/0.png").write_bytes(Path("ref/0.png").read_bytes()[:200])
    save("out/size.png", grey[0][:20])
    result = run("ref", "out", "--format", "json", "--min", 0.999)
    assert (result.status, scores_of(result)) == (2, expected)
    errors = result.json["errors"]
    causes = ["extra.png: has no", "lone.png: has no", "ambiguous", "0.png: truncated", "is 64x20"]
    for error, cause in zip(errors, causes, strict=True):
        assert cause in error and error in result.err


def test_twins_on_both_sides_pair_by_full_name(save, run, expected, grey):
    for folder in "ref", "out":
        save(f"{folder}/twin.png", grey[0])
        save(f"{folder}/twin.bmp", grey[1])
    result = run("ref", "out", "--format", "json")
    assert scores_of(result) == {**expected, "twin.png": 1, "twin.bmp": 1}


def test_the_gate_applies_to_each_pair(run, expected):
    low, middle, _ = sorted(expected.values())
    assert run("ref", "out", "--min", low).status == 0
    result = run("ref", "out", "--min", middle)
    assert (result.status, len(result.err.splitlines())) == (1, 1)
    assert min(expected, key=expected.get) in result.err


def test_empty_folders_are_an_error(run):
    os.mkdir("ref")
    os.mkdir("out")
    result = run("ref", "out", "--format", "json")
    assert result.fails("no images")
    assert (result.json["pairs"], result.json["mean"]) == ([], None)
    assert run("ref", "missing").fails("missing: No such file")


def test_results_inside_the_reference_folder(run, expected):
    os.rename("out", "ref/out")
    result = run("ref", "ref/out", "--format", "json")
    assert (result.status, scores_of(result)) == (0, expected)


@pytest.mark.skipif(sys.platform != "linux", reason="needs links, pipes and unnormalised names")
def test_links_pipes_and_accents(save, run, expected, grey):
    os.symlink("..", "ref/sub/loop")
    os.rename("out/sub", "elsewhere")
    os.symlink("../elsewhere", "out/sub")
    os.mkfifo("ref/pipe")
    save("ref/caf\u00e9.png", grey[0])
    save("out/cafe\u0301.png", grey[0])
    save("ref/dangling.png", grey[0])
    os.symlink("nowhere", "out/dangling.png")
    result = run("ref", "out", "--format", "json")
    assert scores_of(result) == {**expected, "cafe\u0301.png": 1}
    assert result.fails("out/dangling.png")


def test_a_folder_of_maps(run, expected):
    for _ in range(2):  # the first run's maps must not become inputs of the second
        assert run("ref", "out", "--map", "out/maps").status == 0
    assert all(Path(f"out/maps/{name}.png").is_file() for name in expected)
    assert run("ref", "out", "--map", "out").fails("one of the inputs")
    assert run("ref", "out", "--map", "map.png").fails("must name a folder")


def test_progress_is_shown_on_a_terminal(run, expected, monkeypatch):
    plain = run("ref", "out")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True, raising=False)
    shown = run("ref", "out")
    assert "3/3 pairs" in shown.err and "\n" not in shown.err
    assert (plain.err, plain.out) == ("", shown.out)


def test_an_interruption_stops_the_jobs_that_are_running():
    started, stop, stopped = Event(), Event(), []

    def job(index):
        if index == 0:
            started.wait(10)
            raise KeyboardInterrupt  # which arrives, as Ctrl-C does, while a result is awaited
        started.set()
        stopped.append(stop.wait(10))

    with pytest.raises(KeyboardInterrupt):
        list(ordered_map(job, [0, 1], 2, stop))
    assert stopped == [True]
