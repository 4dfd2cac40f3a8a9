"""Divide lines of text into cells."""

import csv
import io
import itertools
import re
from array import array
from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from survglm._read.cells import TOTALS, VALUE, Grid, tidy
from survglm._read.columns import MISSING
from survglm.errors import DataError

_OPENINGS = TOTALS | {""}
_TOTAL = "|".join(sorted(word for word in TOTALS if word.islower() and word.isalpha()))
_TAIL_ROWS = 200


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
