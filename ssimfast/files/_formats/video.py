"""Every video format, through FFmpeg, a frame at a time."""

import contextlib
import copy
import io
import re
from collections.abc import Generator, Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from ssimfast._extras import require
from ssimfast.files._advice import option, warn
from ssimfast.files._disk import FileError, blame, open_input
from ssimfast.files._formats import RAW, damage
from ssimfast.files._formats.base import Reading, Source, size_of
from ssimfast.files._formats.planes import Frame, turned, unpack

_PACKET_SIZES = (188, 192, 204)  # of MPEG transport streams
_UNTIMED = ("rawvideo", "mjpeg", "png_pipe", "h264", "hevc", "vvc", "obu", "av1")  # FFmpeg says 25
# EXIF's orientation for the signs of a display matrix.
_ORIENTATIONS = {
    (1, 0, 0, 1): 1,
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


def _import_av(source: Source) -> Any:
    try:
        av = require("av", "video")
        # Older ones crash when given options for a file, such as FLV, whose streams are found late.
        if [int(part) for part in re.findall(r"\d+", av.__version__)] < [17, 1]:
            raise ImportError(f'av {av.__version__} is too old: pip install "av>=17.1"')
        return av
    except ImportError as error:
        refusal = source.format.refusal
        cause = f"{refusal}; if it is a video, {error}" if refusal else str(error)
        raise FileError(source.name, cause) from None


def _raw_options(av: Any, source: Source, reading: Reading) -> dict[str, str]:
    size, _, pixels = (reading.raw or "").partition(":")
    reading.check((*map(int, size.split("x")),))
    try:
        av.VideoFormat(pixels)
    except ValueError:
        cause = f"{option('raw')} names {pixels}, which is not in ffmpeg -pix_fmts"
        raise FileError(source.name, cause) from None
    return {"video_size": size, "pixel_format": pixels}


def _open(av: Any, source: Source, file: BinaryIO, reading: Reading) -> Any:
    # FFmpeg reads raw video five times faster from a path than through Python, but it also guesses
    # formats from names. So it gets the path only when the format is already settled.
    kind = source.format
    settled = kind.signature or kind is RAW
    options = {"format_whitelist": kind.demuxers, "protocol_whitelist": "file"}
    try:
        return av.open(
            source.stream
            or (f"file:{source.path}" if settled else io.FileIO(file.fileno(), closefd=False)),
            "r",
            format=kind.demuxers if settled else None,
            # Opening may decode a frame. Decoders count their padding too, hence the spare.
            options={"max_pixels": str(min(reading.max_pixels + (1 << 20), 2**31 - 1))},
            container_options=options | (_raw_options(av, source, reading) if kind is RAW else {}),
            buffer_size=1 << 18,
            metadata_errors="replace",
        )
    except av.FFmpegError:
        damaged = f"truncated or damaged {kind.name} file"
        cause = damaged if settled else f"{kind.refusal}, nor a video"
        if source.stream and not settled:
            cause += f"; raw video needs {option('raw', 'WxH:FORMAT')}"
        raise FileError(source.name, cause) from None


def _stream(av: Any, container: Any, name: str) -> Any:
    cover = av.stream.Disposition.attached_pic
    streams = [s for s in container.streams.video if not s.disposition & cover]
    if not streams or streams[0].codec_context is None:
        raise FileError(name, "holds no video that can be decoded")
    if len(streams) > 1:
        warn(name, f"only the first of its {len(streams)} video streams is scored")
    return streams[0]


def _orientation(frame: Any, name: str) -> int:
    if (data := frame.side_data.get("DISPLAYMATRIX")) is None:
        return 1
    matrix = np.frombuffer(data, np.int32)[[0, 1, 3, 4]] * 1.0
    signs = np.sign(matrix) * (abs(matrix) > abs(matrix).max() / 100)
    if matrix.any() and tuple(signs) not in _ORIENTATIONS:
        warn(name, f"its rotation by {frame.rotation} degrees is not applied")
    return _ORIENTATIONS.get(tuple(signs), 1)


def _check_raw(source: Source, file: BinaryIO, reading: Reading, packet: Any) -> None:
    if packet.is_corrupt or (packet.size and not source.stream and size_of(file) % packet.size):
        cause = f"is not a whole number of frames of {option('raw', reading.raw)}"
        raise FileError(source.name, f"{cause}: check that, or whether it is truncated")


def _check_depth(name: str, reading: Reading, frame: Frame) -> None:
    if any(int(plane.max()) >> frame.bits for plane in frame.planes.values()):
        cause = f"holds values past the {frame.bits} bits of {option('raw', reading.raw)}"
        raise FileError(name, f"{cause}: check the depth, byte order and layout")


def read_video(source: Source, reading: Reading, threads: int) -> Generator[Frame, None, None]:
    """The frames of the first video stream, upright and in display order."""
    name, kind, av = source.name, source.format, _import_av(source)
    logged = damage.errors_logged(av)
    with (
        contextlib.nullcontext(source.stream) if source.stream else open_input(source.path) as file,
        blame(name, "cannot read the video"),
        _open(av, source, file, reading) as container,
        contextlib.ExitStack() as cleanup,
    ):
        stream = _stream(av, container, name)
        decoder = stream.codec_context
        reading.check((decoder.width, decoder.height), spare=2 * threads)
        # A stream cannot be read again to find its damage, so its log is watched as it goes.
        decoder.thread_type, decoder.thread_count = "AUTO", 1 if source.stream else threads
        # Idle its threads before it is freed: one that is logging waits for the interpreter.
        cleanup.callback(decoder.flush_buffers)
        packets, stamped = container.demux(stream), damage.needs_stamps(decoder)
        if stamped:
            packets = damage.with_stamped_buffers(decoder, packets)
        decoded: Iterator[tuple[Any, list[Any], str | None]] = (
            damage.watched(av, packets)
            if source.stream
            else (
                (packet, [] if packet.is_corrupt else packet.decode(), None) for packet in packets
            )
        )
        timed = container.format.name not in _UNTIMED
        rate = float(timed and (stream.guessed_rate or stream.average_rate or 0))
        count = end = orientation = 0
        fault, checked = None, bool(source.stream)
        for packet, frames, message in decoded:
            if kind is RAW:
                _check_raw(source, file, reading, packet)
            if packet.is_corrupt:
                raise FileError(name, f"truncated or damaged near frame {count + 1}")
            if kind.name == "NUT" and damage.is_mislabelled(decoder, packet):
                cause = "its frames are not the rgb555le that it declares: write it with -c:v ffv1"
                raise FileError(name, cause)
            end = max(end, (packet.pos or 0) + packet.size)
            if message:
                fault = count, message
            if not checked and damage.errors_logged(av) != logged:
                with open_input(source.path) as again:
                    opening = partial(_open, av, source, again, reading)
                    fault, checked = damage.first_fault(av, opening, stream.index), True
            for frame in frames:
                if fault and count >= fault[0]:
                    break
                count += 1
                reading.check((frame.width, frame.height), itemsize=0)
                result = unpack(frame, stream.frames)._replace(rate=rate)
                if kind is RAW and count == 1:
                    _check_depth(name, reading, result)
                if stamped:
                    result = copy.deepcopy(result)
                if frame.is_corrupt or (stamped and damage.stamp(frame)):
                    raise FileError(name, f"truncated or damaged at frame {count}")
                orientation = orientation or _orientation(frame, name)
                yield result if orientation == 1 else turned(result, orientation)
            if fault and count >= fault[0]:
                break
        if fault:
            raise FileError(name, f"truncated or damaged near frame {fault[0] + 1}: {fault[1]}")
        if not count:
            raise FileError(name, "holds no frames")
        # These two declare no length, and their demuxers drop a partial end in silence.
        size = source.stream.count if source.stream else size_of(file)
        partial_frame = kind.name == "Y4M" and size - end > len(b"FRAME\n")
        partial_packet = container.format.name == "mpegts" and all(size % n for n in _PACKET_SIZES)
        if partial_frame or partial_packet:
            raise FileError(name, f"truncated after frame {count}")
