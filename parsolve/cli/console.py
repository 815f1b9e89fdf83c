"""Print for people. Names come from users' files, so nothing in them may steer the terminal."""

import os
import sys
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import TextIO

INVISIBLE_CATEGORIES = ("Cc", "Cf", "Cs", "Zl", "Zp")


def printable(text: str) -> str:
    """The text on one line, with control characters spelled out as escapes."""
    if text.isprintable():
        return text
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) in INVISIBLE_CATEGORIES else char for char in text)


def write(text: str, stream: TextIO) -> None:
    """Write at once. A closed pipe or a full log is no reason to lose a solve."""
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())


def say(text: str, stream: TextIO | None = None) -> None:
    write("".join(printable(line) + "\n" for line in text.split("\n")), stream or sys.stdout)


def warn(text: str) -> None:
    say(f"parsolve: {text}", sys.stderr)


def table(rows: Sequence[Sequence[str]], align: str = "") -> str:
    """Rows as aligned columns. `align` has a "<" or ">" for each column, "<" by default."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    formats = [f"{side}{width}" for side, width in zip(align.ljust(len(widths), "<"), widths, strict=True)]
    return "\n".join("  " + "  ".join(map(format, row, formats)).rstrip() for row in cells)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
