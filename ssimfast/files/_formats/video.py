"""Every video format, through FFmpeg, a frame at a time."""

import contextlib
import io
import re
from collections.abc import Generator
from functools import partial
from typing import Any, BinaryIO

from ssimfast._extras import require
from ssimfast.files._disk import FileError, blame, open_input
from ssimfast.files._formats import damage
from ssimfast.files._formats.base import Reading, Source, size_of
from ssimfast.files._formats.planes import Frame, unpack

_PACKET_SIZES = (188, 192, 204)  # of MPEG transport streams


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
        # Older ones crash when given options for a file, such as FLV, whose streams are found late.
        if [int(part) for part in re.findall(r"\d+", av.__version__)] < [17, 1]:
            raise ImportError(f'av {av.__version__} is too old: pip install "av>=17.1"')
    except ImportError as error:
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
            if kind.name == "NUT" and damage.is_mislabelled(decoder, packet):
                cause = "its frames are not the rgb555le that it declares: write it with -c:v ffv1"
                raise FileError(path, cause)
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
                result = unpack(frame, stream.frames)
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
