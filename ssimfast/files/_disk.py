"""Opening inputs, writing outputs safely, and naming the file when either fails."""

import contextlib
import os
import re
import stat
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

from ssimfast._inputs.advice import SSIMWarning

_BIDI_CONTROLS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


class FileError(ValueError):
    """A file cannot be read, compared or written. The message is ``file: cause``.

    Attributes
    ----------
    path, cause : str
        The two parts of the message.
    result : Comparison or None
        From `compare` of two folders, the result for the pairs that could be scored.
    """

    def __init__(self, path: str, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause
        self.result: Any = None

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


class MismatchError(FileError):
    """The pictures were read, and differ in a way that no score can tell."""

    def __reduce__(self) -> tuple[Any, ...]:
        return FileError, self.args  # pickles name only public classes


class RefusalError(ValueError):
    """Why a sound file is not read. `blame` adds only the file's name."""


def printable(text: str) -> str:
    """`text` with whatever could break a line or steer a terminal spelled as an escape."""
    return "".join(
        ascii(char)[1:-1]
        if char in _BIDI_CONTROLS or unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp")
        else char
        for char in text
    )


def describe(error: BaseException) -> str:
    """The cause of `error`, without error numbers or the file's name."""
    if isinstance(error, MemoryError):
        return "not enough memory"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


@contextlib.contextmanager
def blame(path: str, doing: str = "") -> Iterator[None]:
    """Report any failure as one of `path`. On damaged data, decoders raise every type there is."""
    try:
        yield
    except (FileError, BrokenPipeError, SSIMWarning):
        raise
    except Exception as error:
        context = (
            f"{doing}: " if doing and not isinstance(error, ImportError | RefusalError) else ""
        )
        raise FileError(path, context + describe(error)) from error


def open_input(path: str) -> BinaryIO:
    """Open a regular local file."""
    with blame(path):
        if re.match(r"[A-Za-z][\w+.-]+://", path) and not os.path.exists(path):
            raise FileError(path, "only local files are read, not URLs: download it first")
        mode = os.stat(path).st_mode
        if stat.S_ISDIR(mode):
            raise FileError(path, "is a folder, where a file is needed")
        if not stat.S_ISREG(mode):  # opening a pipe could wait for ever
            raise FileError(path, "is not a regular file: save it to one, or pipe it to '-'")
        return open(path, "rb")


class Outputs:
    """Writes files whole or not at all, and never over one of `inputs`."""

    def __init__(self, inputs: Iterable[str | None]) -> None:
        self._inputs = {_identity(path) for path in inputs if path} - {None}

    def check(self, path: str) -> None:
        """Fail now, rather than after the work, if `path` must not or cannot be written."""
        if _identity(path) in self._inputs:
            raise FileError(path, "is one of the inputs: choose another name for the output")
        if os.path.exists(path) and not os.path.isfile(path):
            raise FileError(path, "exists and is not a regular file: choose another name")
        if not os.path.isdir(os.path.dirname(os.path.realpath(path))):
            raise FileError(path, "its folder does not exist: create it first")

    @contextlib.contextmanager
    def create(self, path: str) -> Iterator[BinaryIO]:
        """A file that takes the name `path` once the block has ended without error."""
        self.check(path)
        target = os.path.realpath(path)
        temporary = os.path.join(os.path.dirname(target), f".ssimfast-{os.urandom(8).hex()}.tmp")
        try:
            with blame(path, "cannot write"):
                with open(temporary, "x+b") as file:
                    with contextlib.suppress(OSError):  # a replaced file keeps its permissions
                        os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
                    yield file
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(temporary, target)
        finally:
            with contextlib.suppress(OSError):
                os.unlink(temporary)


def _identity(path: str) -> tuple[int, int] | str | None:
    """Equal for two names of one file, through links and case-blind file systems."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def extension(path: str) -> str:
    """The last suffix, in lower case, with its dot."""
    return os.path.splitext(path)[1].lower()
