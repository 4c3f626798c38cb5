"""Decode a video into its stored planes, a frame at a time."""

import contextlib
import io
from collections.abc import Generator
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ssimfast._extras import require
from ssimfast._types import Array
from ssimfast.files._disk import FileError, blame, open_input
from ssimfast.files._formats import damage
from ssimfast.files._formats.base import Reading, Source, size_of

_CHROMA = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (1, 2): "440", (4, 1): "411", (4, 4): "410"}
_FULL_RANGE = 2
_PACKET_SIZES = (188, 192, 204)  # of MPEG transport streams


class Frame(NamedTuple):
    """Planes named y, u, v or r, g, b, and the video's length in frames if it declares one."""

    planes: dict[str, Array]
    bits: int
    layout: str
    full_range: bool
    total: int


def _subsampling(pixel_format: Any) -> tuple[int, int]:
    return 16 // pixel_format.chroma_width(16), 16 // pixel_format.chroma_height(16)


def _planes(frame: Any, total: int) -> Frame:
    stored = frame.format
    bits = max(8, *(component.bits for component in stored.components))
    if bits > 16 or "f16" in stored.name:
        raise ValueError(f"its pixel format, {stored.name}, is not supported")
    if stored.is_rgb or stored.has_palette:
        names, layout = "gbr", "gbrp"
    elif len(stored.components) < 3:
        names, layout = "y", "gray"
    else:
        names, layout = "yuv", f"yuv{_CHROMA[_subsampling(stored)]}p"
    full_range = names != "yuv" or "yuvj" in stored.name or frame.color_range == _FULL_RANGE
    planar = layout + (f"{bits}le" if bits > 8 else "")
    if stored.name.replace("yuvj", "yuv").replace("yuva", "yuv") != planar:
        frame = frame.reformat(format=planar)  # only unpacks: depth and subsampling stay
    dtype = np.dtype("<u2" if bits > 8 else "u1")
    planes = {
        name: np.ndarray(
            (plane.height, plane.width), dtype, plane, strides=(plane.line_size, dtype.itemsize)
        )
        for name, plane in zip(names, frame.planes, strict=False)
    }
    order = "rgb" if names == "gbr" else names
    return Frame({name: planes[name] for name in order}, bits, layout, full_range, total)


def _open(av: Any, source: Source, file: BinaryIO, max_pixels: int) -> Any:
    # FFmpeg reads raw video five times faster from a path than through Python, but it also guesses
    # formats from names. So it gets the path only when the format is already settled.
    kind = source.format
    try:
        return av.open(
            f"file:{source.path}" if kind.signature else io.FileIO(file.fileno(), closefd=False),
            format=kind.demuxers if kind.signature else None,
            # Opening may decode a frame. Decoders count their padding too, hence the spare.
            options={"max_pixels": str(min(max_pixels + (1 << 20), 2**31 - 1))},
            container_options={"format_whitelist": kind.demuxers, "protocol_whitelist": "file"},
            metadata_errors="replace",
        )
    except av.FFmpegError:
        damaged = f"truncated or damaged {kind.name} file"
        cause = damaged if kind.signature else f"{kind.refusal}, nor a video"
        raise FileError(source.path, cause) from None


def read_video(source: Source, reading: Reading, threads: int) -> Generator[Frame, None, None]:
    """The frames of the first video stream, in display order."""
    path, kind, _ = source
    try:
        av = require("av", "video")
    except ModuleNotFoundError as error:
        cause = str(error) if kind.signature else f"{kind.refusal}; if it is a video, {error}"
        raise FileError(path, cause) from None
    logged = damage.errors_logged(av)
    with (
        open_input(path) as file,
        blame(path, "cannot read the video"),
        _open(av, source, file, reading.max_pixels) as container,
        contextlib.ExitStack() as cleanup,
    ):
        cover = av.stream.Disposition.attached_pic
        stream = next((s for s in container.streams.video if not s.disposition & cover), None)
        if stream is None or stream.codec_context is None:
            raise FileError(path, "holds no video that can be decoded")
        decoder = stream.codec_context
        reading.check((decoder.width, decoder.height))
        decoder.thread_type, decoder.thread_count = "AUTO", threads
        # Idle its threads before it is freed: one that is logging waits for the interpreter.
        cleanup.callback(decoder.flush_buffers)
        packets, stamped = container.demux(stream), damage.needs_stamps(decoder)
        if stamped:
            packets = damage.with_stamped_buffers(decoder, packets)
        count = end = 0
        fault, checked = None, False
        for packet in packets:
            if packet.is_corrupt:
                raise FileError(path, f"truncated or damaged near frame {count + 1}")
            end = max(end, (packet.pos or 0) + packet.size)
            frames = packet.decode()
            if not checked and damage.errors_logged(av) != logged:
                with open_input(path) as again:
                    opening = partial(_open, av, source, again, reading.max_pixels)
                    fault, checked = damage.first_fault(av, opening, stream.index), True
            for frame in frames:
                if fault and count >= fault[0]:
                    break
                count += 1
                reading.check((frame.width, frame.height))
                result = _planes(frame, stream.frames)
                if stamped:
                    result = result._replace(planes={k: p.copy() for k, p in result.planes.items()})
                if frame.is_corrupt or (stamped and damage.stamp(frame)):
                    raise FileError(path, f"truncated or damaged at frame {count}")
                yield result
            if fault and count >= fault[0]:
                break
        if fault:
            raise FileError(path, f"truncated or damaged near frame {fault[0] + 1}: {fault[1]}")
        if not count:
            raise FileError(path, "holds no frames")
        # These two declare no length, and their demuxers drop a partial end in silence.
        partial_frame = kind.name == "Y4M" and size_of(file) - end > len(b"FRAME\n")
        partial_packet = container.format.name == "mpegts" and all(
            size_of(file) % size for size in _PACKET_SIZES
        )
        if partial_frame or partial_packet:
            raise FileError(path, f"truncated after frame {count}")
