"""Notice damage that FFmpeg decodes past: some it only logs, and some it does not even log."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

# Logged as errors for files whose pictures are whole.
_HARMLESS = re.compile(r"APP fields|\bSEI\b|read_timestamp failed")
_STAMP = np.frombuffer(bytes.fromhex("9e3779b97f4a7c15f39cc0605cedc834"), np.uint8)


def errors_logged(av: Any) -> int:
    """How many errors FFmpeg has logged, on any thread and about any file."""
    if av.logging.get_level() is None:
        av.logging.set_level(av.logging.ERROR)
    av.logging.set_skip_repeated(False)  # two files may have the same fault
    return int(av.logging.get_last_error()[0])


def _fault(av: Any, log: list[Any], frames: list[Any]) -> str | None:
    for level, name, message in log:
        # H.264 flags its damaged frames, and logs errors after a clean cut too.
        if level <= av.logging.ERROR and name != "h264" and not _HARMLESS.search(message):
            return message.strip()
    return "the decoder had to conceal errors" if any(f.is_corrupt for f in frames) else None


def watched(av: Any, packets: Iterator[Any]) -> Iterator[tuple[Any, list[Any], str | None]]:
    """Each packet, its frames and any error that was logged. The decoder must have one thread."""
    while True:
        with av.logging.Capture() as log:
            if (packet := next(packets, None)) is None:
                return
            frames = [] if packet.is_corrupt else packet.decode()
        yield packet, frames, _fault(av, log, frames)


def first_fault(av: Any, opening: Any, index: int) -> tuple[int, str] | None:
    """The count of frames before stream `index` has an error logged, and that error.

    The log does not say which file a decoder's thread was reading, so this reads the video again
    on the calling thread alone. `opening` returns its container.
    """
    count = 0
    with av.logging.Capture() as log, opening() as container:
        # Opening also tries the sound and the metadata. Only Matroska's errors mean lost frames.
        if fault := _fault(av, [entry for entry in log if entry[1].startswith("matroska")], []):
            return count, fault
        stream = container.streams[index]
        stream.codec_context.thread_count = 1
        for _, frames, fault in watched(av, container.demux(stream)):
            if fault:
                return count, fault
            count += len(frames)
    return None


def is_mislabelled(decoder: Any, packet: Any) -> bool:
    """Whether raw video in NUT is called RGB555, as FFmpeg calls any format that has no tag."""
    claimed = decoder.name == "rawvideo" and decoder.pix_fmt == "rgb555le"
    return claimed and packet.size not in (0, 2 * decoder.width * decoder.height)


def needs_stamps(decoder: Any) -> bool:
    """Whether this is FFV1 before version 3, which has no checksums.

    When its data run out, the decoder says nothing and leaves the rest of the frame as its buffer
    was. So each buffer's last rows are stamped, and a frame that still bears a stamp is damaged.
    """
    return decoder.name == "ffv1" and not decoder.extradata


def stamp(frame: Any) -> bool:
    """Stamp `frame`, which spoils it, and return whether it bore a stamp already."""
    found = False
    for plane in frame.planes:
        start = (plane.height - 1) * plane.line_size
        place = np.ndarray(_STAMP.shape, np.uint8, plane, start)
        found |= np.array_equal(place, _STAMP)
        place[:] = _STAMP
    return found


def with_stamped_buffers(decoder: Any, packets: Iterator[Any]) -> Iterator[Any]:
    """`packets`, once the decoder's pool has as many stamped buffers as it can need at once."""
    first = next(packets)
    if first.size:
        copies = [*[first] * (decoder.thread_count + 3), None]
        for frame in [frame for packet in copies for frame in decoder.decode(packet)]:
            stamp(frame)
        decoder.flush_buffers()
    return itertools.chain([first], packets)
