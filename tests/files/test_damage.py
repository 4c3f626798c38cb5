"""Damage that decoders pass over is an error, and whole files that look odd are not."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

SOURCE = "-f lavfi -i testsrc=size=96x64:rate=10 -frames:v 10 -vf noise=alls=20:allf=t"


def zero_the_middle(name, count):
    data = bytearray(Path(name).read_bytes())
    data[len(data) // 2 : len(data) // 2 + count] = bytes(count)
    Path("bad").write_bytes(data)


@pytest.mark.parametrize("workers", [1, 4])
def test_a_failed_checksum_is_blamed_on_its_own_file(run, ffmpeg, workers):
    ffmpeg(f"{SOURCE} -pix_fmt yuv420p -c:v ffv1 -level 3 -slicecrc 1 -g 1 v.mkv")
    zero_the_middle("v.mkv", 4)
    for names in ("v.mkv", "bad"), ("bad", "v.mkv"):
        result = run(*names, "--workers", workers, "--format", "json")
        assert result.fails("bad: ", "CRC mismatch")
        assert {frame["scores"]["ssim"] for frame in result.json["frames"]} == {1}
    for folder, second in ("ref", "v.mkv"), ("out", "bad"):
        os.mkdir(folder)
        shutil.copy("v.mkv", f"{folder}/a.mkv")
        shutil.copy(second, f"{folder}/b.mkv")
    result = run("ref", "out", "--workers", workers, "--format", "json")
    assert result.fails("b.mkv: ", "damaged")
    assert [pair["scores"]["ssim"] for pair in result.json["pairs"]] == [1]


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize(("pixels", "short"), [("yuv420p10le", 9), ("gbrp10le", 1), ("gray", 0)])
def test_a_frame_that_the_decoder_leaves_unfinished(run, ffmpeg, pixels, workers, short):
    av = pytest.importorskip("av")
    ffmpeg(f"{SOURCE} -pix_fmt {pixels} -c:v ffv1 -level 1 -g 1 v.mkv")
    with av.open("v.mkv") as whole, av.open("bad.mkv", "w") as bad:
        stream = bad.add_stream_from_template(whole.streams.video[0])
        for index, packet in enumerate(p for p in whole.demux() if p.size):
            copy = av.Packet(bytes(packet)[: packet.size // 2 if index == short else None])
            copy.pts = copy.dts = packet.pts
            copy.stream, copy.time_base, copy.is_keyframe = stream, packet.time_base, True
            bad.mux(copy)
    assert run("v.mkv", "v.mkv", "--workers", workers, "--min", 1).status == 0
    result = run("bad.mkv", "bad.mkv", "--workers", workers)
    assert result.fails("bad.mkv: ", f"damaged at frame {short + 1}")


@pytest.mark.parametrize(
    "output",
    [
        "-c:v libx264 -live 1 -f matroska",
        "-r 25 -f mxf",
        "-f asf",
        "-f flv",
        "-c:v mpeg4 -write_index 0 -f nut",
    ],
)
def test_videos_cut_within_a_frame(run, ffmpeg, output):
    av = pytest.importorskip("av")
    ffmpeg(f"{SOURCE} -pix_fmt yuv420p {output} file:v")
    assert run("v", "v").status == 0
    with av.open("v") as video:
        middles = [p.pos + p.size // 2 for p in video.demux() if p.size and p.pos]
    for size in middles[1::3]:
        Path("cut").write_bytes(Path("v").read_bytes()[:size])
        assert run("cut", "cut").fails("cut: "), size


@pytest.mark.parametrize("codec", ["libx264 -x264-params", "libx265 -x265-params"])
def test_a_clean_cut_at_an_open_group_is_not_damage(run, ffmpeg, codec):
    source = "-f lavfi -i testsrc=size=96x64:rate=10 -frames:v 60 -pix_fmt yuv420p"
    ffmpeg(f"{source} -c:v {codec} open-gop=1:keyint=12:bframes=3:b-adapt=0 v.mp4")
    ffmpeg("-ss 2.5 -i v.mp4 -c copy part.mp4")
    result = run("part.mp4", "part.mp4")
    assert (result.status, result.err) == (0, "")


JPEGS = [{}, {"optimize": True}, {"progressive": True}, {"restart_marker_rows": 1}]


@pytest.mark.parametrize("options", JPEGS)
def test_a_cut_jpeg_with_an_end_marker(save, run, rgb, options):
    data = Path(save("x.jpg", rgb[1], quality=95, **options)).read_bytes()
    scan = data.rindex(b"\xff\xda")
    for size in np.linspace(scan + 30, len(data) - 30, 7, dtype=int):
        Path("cut").write_bytes(data[:size] + b"\xff\xd9")
        assert run("x.jpg", "cut").fails("cut: ", "truncated"), size


def test_a_jpeg_with_a_hole(save, run, rgb):
    zero_the_middle(save("x.jpg", rgb[1], quality=95), 200)
    assert run("x.jpg", "bad").fails("bad: ", "zeroed")


@pytest.mark.parametrize("options", JPEGS)
def test_whole_jpegs_decode_as_ever(save, score, rgb, options):
    pillow = pytest.importorskip("PIL.Image")
    flat = np.zeros((512, 512, 3), np.uint8)  # which optimised tables code as a run of zeros
    flat[-48:, -64:] = rgb[1]
    for pixels in rgb[1], flat, flat[..., 0]:
        data = Path(save("x.jpg", pixels, **options)).read_bytes()
        with pillow.open("x.jpg") as image:
            save("x.npy", np.asarray(image))
        for content in data, data[:-2] + bytes(300) + b"\xff\xff\xd9", data + b"end" + data[:700]:
            Path("y.jpg").write_bytes(content)
            assert score("x.npy", "y.jpg", "--metric", "mse") == 0
