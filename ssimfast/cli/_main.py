"""The entry point: choose the command, and turn every failure into one line and a status."""

import contextlib
import io
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence

from ssimfast._inputs.advice import SSIMWarning
from ssimfast.cli._arguments import parse
from ssimfast.cli._terminal import complain
from ssimfast.files._advice import as_flags, prefix
from ssimfast.files._disk import describe

_ESTIMATE_NOISE = re.compile(
    r"use estimate_noise(, and pass its result as sigma)?"
    r"|pass the result of estimate_noise as sigma"
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``ssimfast`` command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments, without the program's name. The default is ``sys.argv[1:]``.

    Returns
    -------
    int
        The exit status: 0, 1 for a score past ``--min`` or ``--max``, or 2 for an error.

    Examples
    --------
    >>> from importlib.resources import files
    >>> from ssimfast.cli import main
    >>> samples = files("ssimfast._samples")
    >>> main([str(samples / "reference.png"), str(samples / "distorted.png"), "--min", "0.8"])
    0.838712
    0
    """
    for name in "stdout", "stderr":
        if getattr(sys, name) is None:  # closed by the caller, who wants only the status
            setattr(sys, name, open(os.devnull, "w", errors="replace"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with as_flags():
            status = _run(sys.argv[1:] if argv is None else list(argv))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        _drop_output()
        return 141
    except Exception as error:  # a traceback would exit with 1, which means "score too low"
        complain(describe(error))
        _drop_output()
        return 2


def _run(arguments: list[str]) -> int:
    try:
        options = parse(arguments)
    except SystemExit:  # --help, --version or --show-config has printed its answer
        return 0
    with _shown_warnings(options.strict) as options.warnings:
        if options.command == "compare":
            from ssimfast.cli._compare import compare

            return compare(options)
        from ssimfast.cli import _tools

        getattr(_tools, options.command)(options)
    return 0


def _drop_output() -> None:
    """Keep Python from failing again, at exit, on output that cannot be written."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextlib.contextmanager
def _shown_warnings(strict: bool) -> Iterator[list[str]]:
    """Hide remarks on harmless oddities in files. Show others as one line, and list them."""
    shown: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        # The mathematics knows nothing of flags.
        text = re.sub(
            r"(?<=pass )(data_range|sigma)=", lambda found: prefix(found[1]), str(message)
        )
        text = _ESTIMATE_NOISE.sub("pass --shot-noise", text)
        text = text.replace("measure it with estimate_sigma or estimate_noise", "leave out --sigma")
        if strict and isinstance(message, SSIMWarning):
            raise SSIMWarning(f"{text} (an error under --strict)")
        shown.append(text)
        complain(f"warning: {text}")

    level = logging.root.manager.disable
    logging.disable()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", module=r"(PIL|tifffile|imagecodecs|av|pydicom|nibabel)\b"
            )
            warnings.filterwarnings("always", category=SSIMWarning)
            warnings.showwarning = show
            yield shown
    finally:
        logging.disable(level)
