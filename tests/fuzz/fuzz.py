"""Fuzz the parsers that are ours: python tests/fuzz/fuzz.py TARGET CORPUS [libFuzzer's options]

It needs atheris and ffmpeg. An empty CORPUS is filled with small files of every format. A parser
may return, or raise EOFError or ValueError. Any other exception, and any hang, is a finding.
"""

import contextlib
import gzip
import io
import subprocess
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["ssimfast.files", "ssimfast._inputs.colors"]):
    from ssimfast._inputs.colors import declared
    from ssimfast.files._formats import jpeg, pfm, png, pnm
    from ssimfast.files._formats.base import Reading
    from ssimfast.files._read import HEAD, recognise

HEADERS = ("JPEG XL", "JPEG 2000", "PFM", "PNM", "PNG")


def containers(data):
    """Recognition, and the walk of whatever it finds."""
    kind = recognise(data[:HEAD])
    if kind.walk:
        kind.walk(io.BytesIO(data))


def markers(data):
    """JPEG's markers and Huffman tables."""
    jpeg.walk(io.BytesIO(data))
    jpeg.inspect(data)


def headers(data):
    """Sizes, depths and colours."""
    name = recognise(data[:HEAD]).name
    if name == "PNG":
        declared(png.metadata(io.BytesIO(data)))
    elif name in ("PFM", "PNM"):
        (pfm if name == "PFM" else pnm).read(io.BytesIO(data), Reading(10**6))
    elif name in HEADERS:
        containers(data)


def samples(folder):
    import imagecodecs
    import numpy as np
    from PIL import Image, ImageCms
    from PIL.PngImagePlugin import PngInfo

    rgba = np.random.default_rng(0).integers(0, 256, (9, 10, 4), np.uint8)
    image, info = Image.fromarray(rgba[..., :3]), PngInfo()
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    for kind, size in (b"gAMA", 4), (b"cHRM", 32), (b"cICP", 4):
        info.add(kind, bytes(range(size)))
    moving = {"save_all": True, "append_images": [image.rotate(90)]}
    for name, options in {
        **{f"a.{kind}": {} for kind in ("jpg", "webp", "avif", "ppm", "jp2", "j2k", "bmp")},
        **{f"b.{kind}": moving for kind in ("png", "gif", "webp", "avif", "mpo")},
        "c.jpg": {"progressive": True, "optimize": True},
        "d.jpg": {"restart_marker_blocks": 1, "icc_profile": profile},
        "c.png": {"icc_profile": profile, "pnginfo": info},
    }.items():
        image.save(folder / name, **options)
    Image.fromarray(rgba).save(folder / "alpha.jp2")
    for name, data in {
        "a.jxl": imagecodecs.jpegxl_encode(rgba),
        "b.jxl": imagecodecs.jpegxl_encode(rgba.astype("u2"), bitspersample=12, usecontainer=True),
        "c.jxl": imagecodecs.jpegxl_encode(rgba.astype("f4")),
        "a.pfm": b"PF\n2 2\n-1.0\n" + bytes(48),
        "a.pbm": b"P4 9 8\n" + bytes(16),
        "a.pgm": b"P2 2 2 # comment\n9 1 2 3 4",
        "a.nii.gz": gzip.compress(bytes(344) + b"n+1\0"),
    }.items():
        (folder / name).write_bytes(data)
    for kind in "mp4", "mkv", "avi", "mxf", "wmv", "flv", "mjpeg":
        source = "-v error -f lavfi -i testsrc=s=16x16:r=25 -frames:v 3"
        subprocess.run(["ffmpeg", *source.split(), folder / f"v.{kind}"], check=True)


def main():
    target = {"containers": containers, "markers": markers, "headers": headers}[sys.argv[1]]
    corpus = Path(sys.argv[2])
    corpus.mkdir(exist_ok=True)
    if not any(corpus.iterdir()):
        samples(corpus)
        wanted = {markers: ("JPEG",), headers: HEADERS}.get(target)
        for path in corpus.iterdir():
            if wanted and recognise(path.read_bytes()[:HEAD]).name not in wanted:
                path.unlink()

    def attempt(data):
        with contextlib.suppress(EOFError, ValueError):
            target(data)

    atheris.Setup([sys.argv[0], "-max_len=8192", "-timeout=60", *sys.argv[2:]], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
