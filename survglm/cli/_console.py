"""Writing to standard output and standard error, whatever their encoding and state."""

import contextlib
import os
import sys
from typing import TextIO


def _printable(text: str, stream: TextIO) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def show(text: str, utf8: bool) -> None:
    """Write to standard output: in UTF-8 for programs, and for people as the console allows."""
    stream = sys.stdout
    if stream is None:
        raise BrokenPipeError
    try:
        if utf8 and hasattr(stream, "buffer"):
            stream.flush()
            stream.buffer.write(text.encode("utf-8", "backslashreplace"))
        else:
            stream.write(_printable(text, stream))
        stream.flush()
    except OSError:
        # Otherwise Python tries to flush again as it exits, and prints that failure.
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def say(line: str) -> None:
    """Write a line to standard error."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(_printable(f"survglm: {line}", sys.stderr), file=sys.stderr)
