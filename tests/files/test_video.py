import csv
import io
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from command import write_y4m

import ssimfast

pytest.importorskip("av")


@pytest.mark.parametrize("workers", [1, 3])
def test_scores_are_those_of_the_stored_planes(run, clips, workers):
    result = run("x.y4m", "y.y4m", "--format", "json", "--workers", workers)
    assert (result.status, result.err) == (0, "")
    expected = np.array([list(map(ssimfast.ssim, x, y)) for x, y in zip(*clips, strict=True)])
    records = [*result.json["frames"], result.json["mean"]]
    for record, planes in zip(records, [*expected, expected.mean(axis=0)], strict=True):
        assert [record["planes"][name]["ssim"] for name in "yuv"] == pytest.approx(
            planes, abs=1e-14
        )
        assert record["scores"]["ssim"] == pytest.approx(planes @ [4, 1, 1] / 6, abs=1e-14)
    assert [record["frame"] for record in records[:-1]] == [1, 2, 3, 4, 5]


def test_text_csv_luma_mask_and_gate(save, run, clips):
    mean = np.mean([ssimfast.ssim(x[0], y[0]) for x, y in zip(*clips, strict=True)])
    assert run("x.y4m", "y.y4m", "--luma").out.splitlines()[-1].split() == ["mean", f"{mean:.6f}"]
    rows = list(csv.DictReader(io.StringIO(run("x.y4m", "y.y4m", "--format", "csv").out)))
    assert [row["frame"] for row in rows] == [*"12345", "mean"]
    assert float(rows[-1]["ssim_y"]) == pytest.approx(mean)
    assert run("x.y4m", "y.y4m", "--luma", "--min", mean - 1e-9).status == 0
    assert run("x.y4m", "y.y4m", "--luma", "--min", mean + 1e-9).status == 1
    mask = np.indices((48, 64))[1] < 32
    first = run("x.y4m", "y.y4m", "--mask", save("m.npy", mask), "--format", "json").json["frames"][
        0
    ]
    expected = ssimfast.ssim(clips[0][0][1], clips[1][0][1], mask=mask[::2, ::2])
    assert first["planes"]["u"]["ssim"] == expected
    assert run("x.y4m", "y.y4m", "--map", "map.png").fails("--map")


@pytest.mark.parametrize(
    ("pixels", "size", "codec"),
    [
        ("yuv420p", "104x58", "libx264 -crf 35 y.mp4"),
        ("yuv420p10le", "104x58", "libx264 -crf 35 y.mkv"),
        ("yuv420p", "75x53", "ffv1 y.mkv"),
        ("yuv422p10le", "72x48", "ffv1 y.avi"),
        ("yuv444p", "72x48", "libx264 y.ts"),
        ("yuvj420p", "72x48", "mjpeg y.avi"),
        ("gray", "72x48", "ffv1 y.mkv"),
        ("gbrp10le", "72x48", "ffv1 y.nut"),
    ],
)
def test_figures_equal_ffmpegs(run, ffmpeg, pixels, size, codec):
    source = f"-f lavfi -i testsrc=size={size}:rate=25 -frames:v 6 -pix_fmt {pixels}"
    ffmpeg(f"{source} -c:v {'mjpeg -q:v 1' if 'yuvj' in pixels else 'ffv1'} x.mkv")
    ffmpeg(f"-i x.mkv -vf noise=alls=20:allf=t -pix_fmt {pixels} -c:v {codec}")
    encoded = codec.split()[-1]
    graph = "[0]settb=1,setpts=N,split[a][b];[1]settb=1,setpts=N,split[c][d];"
    graph += "[a][c]ssim=stats_file=ssim.log;[b][d]psnr"
    log = ffmpeg(f"-cpuflags 0 -i {encoded} -i x.mkv -lavfi {graph} -f null -")
    options = "--convention", "ffmpeg", "--metric", "ssim,psnr", "--format", "json"
    report = run("x.mkv", encoded, *options).json

    def check(record, line, metric):
        figures = dict(re.findall(r"\b([YUVRGByuvrgb]|All|average):(\S+)", line))
        ours = {**record.get("planes", {"y": record["scores"]}), "all": record["scores"]}
        theirs = {key.lower().replace("average", "all"): float(v) for key, v in figures.items()}
        assert {key: scores[metric] for key, scores in ours.items()} == pytest.approx(
            theirs, abs=1e-5
        )

    for record, line in zip(
        report["frames"], Path("ssim.log").read_text().splitlines(), strict=True
    ):
        check(record, line, "ssim")
    check(report["mean"], re.search("SSIM .*", log)[0], "ssim")
    check(report["mean"], re.search("PSNR .*", log)[0], "psnr")


@pytest.mark.parametrize(
    ("planar", "packed"),
    [("yuv420p", "nv12"), ("yuv422p", "uyvy422"), ("gbrp", "bgr24"), ("gray16le", "gray16be")],
)
def test_packing_does_not_change_the_planes(run, ffmpeg, clips, planar, packed):
    ffmpeg(f"-i x.y4m -pix_fmt {planar} -c:v rawvideo a.nut")
    ffmpeg(f"-i a.nut -pix_fmt {packed} -c:v rawvideo b.nut")
    result = run("a.nut", "b.nut", "--metric", "mse", "--format", "json")
    assert result.json["mean"]["scores"] == {"mse": 0}


def test_eight_bit_source_against_ten_bit_encode(run, ffmpeg, clips):
    ffmpeg("-i x.y4m -pix_fmt yuv420p10le -c:v ffv1 deep.mkv")
    report = run("x.y4m", "deep.mkv", "--metric", "ssim,psnr", "--format", "json").json
    assert (report["mean"]["scores"], report["data_range"]) == ({"ssim": 1, "psnr": "inf"}, 1023)


@pytest.mark.parametrize("workers", [1, 2])
def test_different_lengths_are_reported(run, clips, workers):
    write_y4m("short.y4m", clips[1][:3])
    result = run("x.y4m", "short.y4m", "--format", "json", "--workers", workers)
    assert result.fails("short.y4m: has 3 frames but x.y4m has 5")
    assert (len(result.json["frames"]), result.json["mean"]) == (3, None)
    assert run("short.y4m", "x.y4m").fails("x.y4m: has 5 frames but short.y4m has 3")


def test_other_mismatches(run, ffmpeg, clips, pair):
    write_y4m("small.y4m", [[plane[: len(plane) // 2] for plane in f] for f in clips[1]])
    assert run("x.y4m", "small.y4m").fails("small.y4m: is 64x24", "64x48")
    ffmpeg("-i x.y4m -pix_fmt yuv444p full.y4m")
    assert run("x.y4m", "full.y4m").fails("full.y4m: is yuv444p", "yuv420p")
    assert run("x.y4m", "full.y4m", "--luma").out.endswith("1.000000\n")
    assert run("x.y4m", pair[0]).fails("a.png: is a still image")
    assert run("x.y4m", "y.y4m", "--max-pixels", 3000).fails("x.y4m", "--max-pixels")
    ffmpeg("-f lavfi -i sine=d=0.1 sound.mkv")
    assert run("x.y4m", "sound.mkv").fails("sound.mkv: holds no video")
    ffmpeg("-i x.y4m -pix_fmt yuvj420p -strict -1 jpeg.y4m")
    assert "jpeg.y4m: only this video is marked as full range" in run("x.y4m", "jpeg.y4m").err


@pytest.mark.parametrize(
    "output", ["v.y4m", "v.mp4", "-movflags faststart v.mp4", "v.mkv", "v.avi", "v.ivf", "v.ts"]
)
def test_truncated_videos(run, ffmpeg, clips, output):
    ffmpeg(f"-i x.y4m {output}")
    data = Path(output.split()[-1]).read_bytes()
    for size in len(data) // 2, len(data) - 10:
        Path("cut").write_bytes(data[:size])
        assert run("cut", "cut").fails("cut: ", "truncated")


def test_playlists_are_not_followed(run, ffmpeg, clips):
    ffmpeg("-i x.y4m part.ts")
    Path("list.ffconcat").write_text("ffconcat version 1.0\nfile part.ts\n")
    Path("list.m3u8").write_text(
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\npart.ts\n#EXT-X-ENDLIST\n"
    )
    for name in "list.ffconcat", "list.m3u8":
        assert run(name, name).fails(name, "nor a video")


@pytest.mark.skipif(sys.platform != "linux", reason="other file systems refuse some of these")
def test_names_mean_nothing_to_the_decoder(run, clips):
    for name in "concat:y.y4m", "pipe:0", "%03d.png", "\udcff é.TXT":
        shutil.copy("x.y4m", name)
        assert run("x.y4m", name, "--luma").out.endswith("1.000000\n")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_grow_with_length(python, clips):
    frames = [[np.tile(plane, (6, 6)) for plane in frame] for frame in clips[0]]
    write_y4m("short.y4m", frames * 4)
    write_y4m("long.y4m", frames * 60)  # 50 MB
    script = """
import sys
from ssimfast.cli import main
for name in "short.y4m", "long.y4m":
    assert main([name, name, "--convention", "ffmpeg", "--format", "json", "--workers", "2"]) == 0
    print(open("/proc/self/status").read(), file=sys.stderr)
"""
    short, long = map(int, re.findall(r"VmHWM:\s+(\d+) kB", python("-c", script).stderr))
    assert long < short + 10_000


@pytest.mark.parametrize("name", ["x.gif", "x.png", "x.webp"])
def test_animations_are_scored_frame_by_frame(save, run, grey, name):
    image = pytest.importorskip("PIL.Image")
    x, y = grey
    for path, frames in (name, [x, x[::-1]]), ("y.png", [x, y[::-1]]):
        more = [image.fromarray(frames[1])]
        save(path, frames[0], save_all=True, append_images=more, lossless=True)
    frames = run(name, "y.png", "--format", "json").json["frames"]
    assert [f["scores"]["ssim"] for f in frames] == pytest.approx([1, ssimfast.ssim(x, y)])


def test_videos_in_folders(run, clips):
    mean = run("x.y4m", "y.y4m", "--format", "json").json["mean"]["scores"]
    os.renames("x.y4m", "ref/clip.y4m")
    os.renames("y.y4m", "out/clip.y4m")
    assert run("ref", "out", "--format", "json").json["pairs"][0]["scores"] == mean
    assert run("ref", "out", "--format", "csv").out.startswith("name,reference,distorted,ssim\n")
