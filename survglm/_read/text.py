"""Decode a text file, find its separator, and divide its lines into cells."""

import bz2
import codecs
import csv
import gzip
import io
import itertools
import lzma
import re
from array import array
from collections import Counter, deque
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from survglm._base import warn
from survglm._read.cells import TOTALS, VALUE, Grid, tidy
from survglm._read.columns import MISSING
from survglm._read.options import ReadOptions
from survglm.errors import DataError, DataWarning

COMPRESSED = (".gz", ".bz2", ".xz")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Western European text does not hold, but other code pages read as cp1252 do.
_NOT_WESTERN = re.compile(
    "[^\x00-\x7fÀ-ÖØ-öø-ÿŒœ\xa0°µ²±€£ºª–—‘’“”«»…]|[À-ÿ]{4}|£[A-Za-zÀ-ÿ]|[Â-ß][^\x00-\x7fÀ-ÿ]"
)

_BLOCK = 1 << 18
_OPENINGS = TOTALS | {""}
_TOTAL = "|".join(sorted(word for word in TOTALS if word.islower() and word.isalpha()))
_TAIL_ROWS = 200


class TextFile:
    """A text file. ``grid`` settles its code page and its separator."""

    def __init__(self, file: Path, options: ReadOptions) -> None:
        self.file, self.sep = file, options.sep or ""
        with self._bytes() as stream:
            start = stream.read(2000)
        self.encoding = next((n for mark, n in _MARKS if start.startswith(mark)), options.encoding)
        if self.encoding is None and start.count(0) > len(start) / 4:
            little = start[1::2].count(0) > start[::2].count(0)
            self.encoding = "utf-16-le" if little else "utf-16-be"

    def _bytes(self) -> IO[bytes] | gzip.GzipFile:
        with self.file.open("rb") as stream:
            start = stream.read(10)
        if re.match(rb"BZh\d1AY&SY", start):
            return bz2.open(self.file)
        if start.startswith(b"\x1f\x8b"):
            return gzip.open(self.file)
        return lzma.open(self.file) if start.startswith(b"\xfd7zXZ") else self.file.open("rb")

    def _decoded(self, encoding: str, errors: str = "strict") -> Iterator[str]:
        with io.TextIOWrapper(self._bytes(), encoding, errors, newline="") as stream:
            while text := stream.read(_BLOCK) + stream.readline():
                if "\r" in text:
                    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
                yield text

    def blocks(self) -> Iterator[str]:
        """Yield whole lines, without the marks that are not cells."""
        for i, text in enumerate(self._decoded(self.encoding or "utf-8")):
            if "\0" in text:
                if re.search(r"\w\0+\w", text):
                    raise DataError(
                        f"{self.file.name!r} has NUL bytes inside a value. It is damaged, or in "
                        "another code page, which encoding= sets."
                    )
                text = text.replace("\0", "")
            if "`" in text:
                text = re.sub(r"(?m)^```\w*$", "", text)
            if i == 0:
                text = self._opening(text.lstrip("\ufeff"))
            if self.sep == " ":
                text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
            yield text

    def _opening(self, text: str) -> str:
        if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.IGNORECASE):
            raise DataError(
                f"{self.file.name!r} holds HTML or XML. Save it as CSV or as a workbook."
            )
        if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
            self.sep, text = self.sep or declared[1], text[declared.end() :]
        self.sep = self.sep or _separator(text.split("\n", 200)[:200])
        return text

    def grid(self, most: float = np.inf) -> Grid:
        """Return the cells: all of them, or after so many rows only those that show the layout."""
        try:
            blocks = self.blocks()
            first = next(blocks, "")  # this settles the separator
            return divided(first, blocks, self.sep or ",", most)
        except UnicodeDecodeError:
            self.encoding = self._code_page()
            return self.grid(most)

    def _code_page(self) -> str:
        """Take unmarked text that is not UTF-8 as Western European if it looks so, or refuse."""
        decoder, row, near = codecs.getincrementaldecoder(self.encoding or "utf-8")(), 1, ""
        with self._bytes() as stream:
            try:
                for line in stream:
                    row += decoder.decode(line).count("\n")
            except UnicodeDecodeError as error:
                text, at = error.object.decode("cp1252", errors="replace"), error.start
                near = re.split(r"[\r\n,;\t]", text[max(at - 20, 0) : at])[-1]
                near += re.split(r"[\r\n,;\t]", text[at : at + 20])[0]
        if self.encoding or any(map(_NOT_WESTERN.search, self._decoded("cp1252", "replace"))):
            raise DataError(
                f"Row {row} is not valid {self.encoding or 'UTF-8'} near {near!r}, and the file "
                "does not tell its code page, or mixes two. Pass encoding=, such as 'cp1252' "
                "(Western Europe), 'cp1250' (Central Europe), 'cp1251' (Cyrillic), 'mac_roman' or "
                "'shift_jis'."
            ) from None
        warn(
            "The file is not UTF-8, and was read as Western European text, which gives "
            f"{near!r} in row {row}. Pass encoding='cp1252' to confirm it, or another code "
            "page if that is misspelt.",
            DataWarning,
        )
        return "cp1252"


def _separator(lines: list[str]) -> str:
    """Choose the character that divides the most lines into one number of fields."""
    lines = [line for line in lines if line.strip()]
    agreeing = {}
    for sep in "\t;|, ":
        rows = [_fields(line.strip() if sep == " " else line, sep) for line in lines]
        if sep == " ":
            rows = [row for row in rows if not any(cell.endswith((",", ";")) for cell in row)]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        divided = sum(widths.values())
        # A row of names may lack one field, and other rows their empty last fields.
        agreeing[sep] = max(widths.values(), default=0) + divided
        if sep == " " and divided < 0.8 * len(lines):
            agreeing[sep] = 0
    best = max("\t;|,", key=agreeing.__getitem__)
    if agreeing[" "] > agreeing[best]:
        bare = [re.sub(r'"[^"]*"|(?<=\d),(?=\d)', "", line) for line in lines]
        if sum(best in line for line in bare) < len(lines) / 2:
            return " "
    return best if agreeing[best] else ","


def _fields(line: str, sep: str) -> list[str]:
    """Divide a line, without regard to what stands between quotes."""
    bare = re.sub(r'"[^"]*"', "q", line)
    return bare.split() if sep == " " else bare.split(sep)


def divided(first: str, blocks: Iterator[str], sep: str, most: float) -> Grid:
    """Return the cells, with a row for every row that a spreadsheet would show.

    After the first ``most`` rows, only those that bear on the layout are kept: the last ones,
    and those that are too long, too short or labelled as totals.
    """
    usual, number, extra = -1, 0, 0  # a row ends in the line numbered number + extra

    def lines() -> Iterator[io.StringIO]:
        nonlocal number, extra
        for text in itertools.chain([first], blocks):
            if usual > 1 and reader.line_num == number + extra and _regular(text, sep, usual):
                end = "\n".join(text.rsplit("\n", _TAIL_ROWS + 1)[-_TAIL_ROWS - 1 :])
                passed = text.count("\n") - end.count("\n")
                number, extra, text = number + passed, extra - passed, end
            yield io.StringIO(text)

    source = itertools.chain.from_iterable(lines())
    reader = csv.reader(source, delimiter=sep, skipinitialspace=True)
    cells: list[str] = []
    counts: dict[int, int] = {}
    tail: deque[tuple[int, list[str]]] = deque(maxlen=_TAIL_ROWS)
    kinds: Counter[tuple[int, int, bool]] = Counter()
    empty = array("q")
    try:
        for row in reader:
            number += 1
            if reader.line_num != number + extra:
                extra = reader.line_num - number
                _refuse_swallowed_rows(row, number, sep)
            if len(row) == usual and row[0].strip() not in _OPENINGS:
                tail.append((number, row))
                continue
            if number > most:
                filled = [j for j, cell in enumerate(row) if cell and tidy(cell)]
                if not filled:
                    empty.append(number)
                    continue
                kinds[kind := (len(row), filled[-1], tidy(row[filled[0]]) in TOTALS)] += 1
                if kinds[kind] > most:
                    tail.append((number, row))
                    continue
            cells += row
            counts[number] = len(row)
            if number == most:
                usual = _usual_length(cells, list(counts.values()))
    except csv.Error:
        raise _open_quote(number + 1) from None
    for number, row in tail:
        cells += row
        counts[number] = len(row)
    numbers, lengths = (np.fromiter(v, np.intp) for v in (counts, counts.values()))
    grid = np.full((len(lengths), lengths.max(initial=0)), "", dtype=object)
    grid[np.arange(grid.shape[1]) < lengths[:, None]] = np.array(cells, dtype=object)
    order = np.argsort(numbers) if tail else slice(None)
    quoted = first.rstrip().rpartition("\n")[2].startswith('"')
    return Grid(grid[order], numbers[order], sep, lengths[order], quoted, empty)


def _regular(text: str, sep: str, length: int) -> bool:
    """See at once that every line has so many fields, and opens with neither a gap nor a total."""
    if sep not in ",;|\t":
        return False
    others = bytes(set(range(256)) - set(f'{sep}"\n'.encode()))
    marks = text.encode().translate(None, others).replace(b'""', b"")
    odd = rf'\n(?!\d)(?:"|[^\S\t\n])*(?:[{sep}]|(?i:grand |sub-|{_TOTAL}))'
    line = f"{sep * (length - 1)}\n".encode()
    return marks == line * text.count("\n") and not re.search(odd, "\n" + text)


def _usual_length(cells: list[str], lengths: list[int]) -> int:
    """Return the commonest field count, or -1 if such rows end in a field that is never used."""
    usual = Counter(lengths).most_common(1)[0][0]
    ends = zip(itertools.accumulate(lengths), lengths, strict=True)
    return usual if any(0 < n == usual and cells[end - 1].strip() for end, n in ends) else -1


def _refuse_swallowed_rows(row: list[str], number: int, sep: str) -> None:
    """Refuse a cell of several lines that holds the fields, and the numbers, of a whole row."""
    numbers = sum(bool(VALUE.fullmatch(cell.strip())) for cell in row)
    for cell in row:
        if "\n" in cell and cell.count(sep) >= max(len(row) - 1, 1):
            pieces = [piece.strip() for piece in cell.replace("\n", sep).split(sep)]
            values = sum(bool(VALUE.fullmatch(p)) or p in ("", *MISSING) for p in pieces)
            if 2 * values >= numbers:
                raise _open_quote(number)


def _open_quote(row: int) -> DataError:
    return DataError(
        f'A quotation mark (") opens in row {row} and takes in the rows after it. '
        "Close it or remove it in the file."
    )
