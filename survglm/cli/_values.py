"""Read the text after a flag. Nothing here may import a numerical library."""

import argparse
import csv
import re
from collections.abc import Callable

Reader = Callable[[str], object]
_MOST_STEPS = 100_000


def read_value(text: str) -> float | str:
    """Read a number if it is one."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def read_words(text: str) -> list[str]:
    return [word.strip() for word in next(csv.reader([text], skipinitialspace=True), [])]


def read_values(text: str) -> list[float | str]:
    return list(map(read_value, read_words(text)))


def read_whole_numbers(text: str) -> list[int]:
    if not all(word.isdecimal() for word in read_words(text)):
        raise argparse.ArgumentTypeError(f"write row numbers such as 2,3, not {text!r}")
    return list(map(int, read_words(text)))


def _filled(values: list[float | str]) -> list[float | str]:
    """Continue the step before each ``...`` up to the number after it."""
    while "..." in values:
        j = values.index("...")
        ends = [v for v in values[max(j - 2, 0) : j + 2] if not isinstance(v, str)]
        first, last, end = ends if len(ends) == 3 else (0, 0, 0)
        steps = (end - last) / (last - first) if last > first else 0
        if not 0.5 < steps < _MOST_STEPS or abs(steps - round(steps)) > 1e-6:
            raise argparse.ArgumentTypeError(
                "write '...' between a step and an end that it reaches, as in 50,55,...,90"
            )
        between = [round(last + n * (last - first), 10) for n in range(1, round(steps))]
        values = [*values[:j], *between, *values[j + 1 :]]
    return values


def read_times(text: str) -> list[float | str]:
    times = _filled(read_values(text))
    if any(isinstance(t, str) and not re.fullmatch(r"\d{4}-\d\d-\d\d", t) for t in times):
        raise argparse.ArgumentTypeError(
            f"write numbers such as 40,50,60 or dates such as 1990-01-01, not {text!r}"
        )
    return times


def read_numbers(text: str) -> list[float | str]:
    if any(isinstance(value, str) for value in read_values(text)):
        raise argparse.ArgumentTypeError(f"write numbers such as 10,0.5, not {text!r}")
    return read_values(text)


def read_window(text: str) -> tuple[float | str | None, ...]:
    if text.count(",") != 1:
        raise argparse.ArgumentTypeError(f"write FROM,TO or FROM, or ,TO, not {text!r}")
    return tuple(read_times(end)[0] if end.strip() else None for end in text.split(","))


def _pair(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not {text!r}")
    return name, value


def read_scale(text: str) -> dict[str, tuple[str, list[float | str]]]:
    if not (match := re.fullmatch(r"([^=]+)=(.+):([^:]*)", text)):
        raise argparse.ArgumentTypeError(f"write NAME=COLUMN:CUTS, as age=age0:50,60, not {text!r}")
    return {match[1].strip(): (match[2].strip(), read_times(match[3]))}


def read_causes(text: str) -> object:
    if "=" not in text:
        return read_values(text)
    named = {read_value(code): name for code, name in map(_pair, read_words(text))}
    if len(named) < len(read_words(text)):
        raise argparse.ArgumentTypeError(f"{text!r} repeats a code")
    return named


def read_entry(read: Reader, key: Reader = str) -> Reader:
    def entry(text: str) -> object:
        name, value = _pair(text)
        return {key(name): read(value)}

    return entry


def read_settings(text: str) -> object:
    return {} if text == "all" else read_entry(read_values)(text)


def read_time(text: str) -> float | str:
    if len(times := read_times(text)) != 1:
        raise argparse.ArgumentTypeError(f"write one time, not {text!r}")
    return times[0]


def read_curve(text: str) -> str:
    return text.replace("-", "_")


def read_missing_codes(text: str) -> object:
    return read_entry(read_words)(text) if "=" in text else read_words(text)


def read_separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


def read_relatedness(text: str) -> object:
    """Read ``MZ=1,half=0.25``. Three coefficients have colons between them."""
    found: dict[str, object] = {}
    for word in read_words(text):
        if "=" not in word:
            raise argparse.ArgumentTypeError(
                f"write MZ=1,DZ=0.5, and three numbers with colons, as apart=1:1:0, not {text!r}"
            )
        kind, shares = _pair(word)
        parts = [read_value(part) for part in shares.split(":")]
        if len(parts) not in (1, 3) or any(isinstance(part, str) for part in parts):
            raise argparse.ArgumentTypeError(
                f"write one number or three for {kind!r}, as in half=0.25 or apart=0.5:0.25:0"
            )
        if kind in found:
            raise argparse.ArgumentTypeError(f"names {kind!r} twice")
        found[kind] = parts[0] if len(parts) == 1 else tuple(parts)
    return found
