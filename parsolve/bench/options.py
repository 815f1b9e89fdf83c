"""Command-line values that several benchmarks take."""

import math
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from contextlib import suppress

CASE_HELP = "a problem file, or a gallery problem such as ct or ct:size=256,views=120"


def _number(text: str, accepts: Callable[[float], bool], wanted: str) -> float:
    with suppress(ValueError):
        if math.isfinite(float(text)) and accepts(float(text)):
            return float(text)
    raise ArgumentTypeError(f"{text!r} is not {wanted}")


def finite(text: str) -> float:
    return _number(text, math.isfinite, "a finite number")


def nonnegative(text: str) -> float:
    return _number(text, lambda value: value >= 0, "a finite number, 0 or more")


def positive(text: str) -> float:
    return _number(text, lambda value: value > 0, "a finite number above 0")


def fraction(text: str) -> float:
    return _number(text, lambda value: 0 < value < 1, "a fraction between 0 and 1, such as 0.005 for 0.5%")


def count(text: str) -> int:
    if not positive(text).is_integer():
        raise ArgumentTypeError(f"{text!r} is not a whole number")
    return int(float(text))


def counts(text: str) -> list[int]:
    """Such as 1,2,4, in ascending order."""
    return sorted({count(word) for word in text.split(",")})


def add_repeat(parser: ArgumentParser, default: int) -> None:
    text = "runs of each measurement, of which the median counts (default: %(default)s)"
    parser.add_argument("--repeat", type=count, default=default, metavar="R", help=text)
