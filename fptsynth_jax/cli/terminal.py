"""Text for a terminal, which may quote names and values from anyone's files."""

import re
import sys
from typing import TextIO

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: object = "") -> None:
    _write(str(text), sys.stdout)


def complain(text: str) -> None:
    _write(text, sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    """Control characters, and any that the stream cannot encode, are shown as escapes."""
    encoding = stream.encoding or "utf-8"
    shown = _CONTROLS.sub(lambda found: f"\\x{ord(found[0]):02x}", text)
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream)
