"""Known groups, from a file with the columns `node` and `block`."""

import warnings
from collections import Counter, defaultdict
from pathlib import Path

from streambppm.errors import InputError, StreamBPPMWarning
from streambppm.events import arrays
from streambppm.events.cells import quoted
from streambppm.events.ids import id_column, id_fault
from streambppm.readers.columns.naming import words_of
from streambppm.readers.formats.lines import is_filler
from streambppm.readers.formats.small_table import NumberedRow, read_small_table
from streambppm.readers.id_checks import first_placeholder, id_warnings, lookalikes
from streambppm.readers.options import ReadOptions

# The likeliest first.
_NODE_NAMES = ("node", "id", "email", "address", "user", "username", "person", "employee", "member", "name")
_BLOCK_NAMES = ("block", "group", "department", "dept", "team", "class", "community", "cluster", "label")
_LAST_HEADER_ROW = 10
_CURE = "Each row needs a node and its block, under the header node,block."
_DEFAULTS = ReadOptions()


def read_blocks_file(path: Path, reading: ReadOptions = _DEFAULTS) -> dict[str, str]:
    """Without a header, the columns are node and block. Ids are read as those of the log are."""
    return _blocks_of(path, _pairs(path, _read_rows(path, reading)), reading)


def read_network_blocks(path: Path, reading: ReadOptions) -> dict[str, dict[str, str]] | None:
    """The groups of each network, or None unless the file has the column `by` beside the node and block."""
    rows, by = _read_rows(path, reading), str(reading.by).strip().casefold()
    for position, (_, header) in enumerate(rows[:_LAST_HEADER_ROW]):
        names = [cell.casefold() for cell in header]
        if by in names and (
            columns := _named_columns(["" if cell.casefold() == by else cell for cell in header])
        ):
            at = names.index(by)
            networks: dict[str, list[NumberedRow]] = defaultdict(list)
            for row in rows[position + 1 :]:
                if row.cells != header and (pair := _picked([row], columns)):
                    networks[row.cells[at] if at < len(row.cells) else ""] += pair
            return {network: _blocks_of(path, pairs, reading) for network, pairs in networks.items()}
    return None


def _read_rows(path: Path, reading: ReadOptions) -> list[NumberedRow]:
    if not path.exists() or path.is_dir():
        state = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"The blocks file {path} {state}. Check the path.")
    return read_small_table(path, reading.encoding)


def _blocks_of(path: Path, rows: list[NumberedRow], reading: ReadOptions) -> dict[str, str]:
    if not rows:
        raise InputError(f"{path} lists no nodes. {_CURE}")
    nodes, _ = id_column(arrays.strings(row.cells[0] for row in rows), fold=reading.fold_ids)
    blocks: dict[str, str] = {}
    for node, (line, (_, block)) in zip(nodes.to_pylist(), rows, strict=True):
        for role, text in (("node", node), ("block", block)):
            if fault := id_fault(text):
                raise InputError(f"{path}, line {line}: the {role} {fault}. {_CURE}")
        if blocks.setdefault(node, block) != block:
            raise InputError(
                f"{path}, line {line}: the node {quoted(node)} is in two blocks. Keep one of its rows."
            )
    if pair := lookalikes(arrays.strings(dict.fromkeys(blocks.values()))):
        _warn(
            f"In {path}, {quoted(pair[0])} and {quoted(pair[1])} are two blocks. "
            "If they are one, spell them alike."
        )
    if placeholder := first_placeholder(arrays.strings(blocks.values())):
        _warn(
            f"In {path}, {quoted(placeholder)} was read as a block. If it stands for none, delete those rows."
        )
    for doubt in id_warnings(arrays.strings(blocks)):
        _warn(f"{path}: {doubt}")
    return blocks


def _pairs(path: Path, rows: list[NumberedRow]) -> list[NumberedRow]:
    """The node and the block of each row below the header."""
    for position, (_, header) in enumerate(rows[:_LAST_HEADER_ROW]):
        if columns := _named_columns(header):
            return _picked([row for row in rows[position + 1 :] if row.cells != header], columns)
    rows = _without_titles(path, rows)
    if wide := [line for line, cells in rows if any(cells[2:]) and not is_filler(cells[0])]:
        raise InputError(
            f"{path}, line {wide[0]}: there are over two columns and no header to name them. {_CURE}"
        )
    pairs = _picked([row for row in rows if not any(row.cells[2:])], (0, 1))
    sizes = list(Counter(row.cells[1] for row in pairs).values())
    if sizes[:1] == [1] and min(sizes[1:], default=0) > 1:
        _warn(
            f"Line {pairs[0].line} of {path} was read as a node, alone in its block. "
            "If it is the header, change it to node,block; if not, put that header above it."
        )
    return pairs


def _without_titles(path: Path, rows: list[NumberedRow]) -> list[NumberedRow]:
    """Single cells at the top are titles if they lack the delimiter, or if a blank line follows them."""
    count = next((at for at, row in enumerate(rows[:_LAST_HEADER_ROW]) if any(row.cells[1:])), 0)
    if not count:
        return rows
    titles = [row for row in rows[:count] if not (is_filler(row.cells[0]) or row.cells[0].startswith("sep="))]
    is_set_apart = rows[count].line > rows[count - 1].line + 1
    if not is_set_apart and any(len(row.cells) > 1 for row in titles):
        return rows
    if titles:
        _warn(f"Line {titles[0].line} of {path} has no block, and was taken for a title.")
    return rows[count:]


def _picked(rows: list[NumberedRow], columns: tuple[int, int]) -> list[NumberedRow]:
    """What starts like a comment is one only if it lacks a node or block: #general may be a node."""
    pairs = [
        NumberedRow(line, [cells[at] if at < len(cells) else "" for at in columns]) for line, cells in rows
    ]
    return [
        pair
        for pair, (_, cells) in zip(pairs, rows, strict=True)
        if not is_filler(",".join(cells)) or (not cells[0][:1].isalpha() and _is_whole(pair))
    ]


def _is_whole(pair: NumberedRow) -> bool:
    return all(pair.cells) and any(map(str.isalnum, "".join(pair.cells)))


def _named_columns(cells: list[str]) -> tuple[int, int] | None:
    node, block = _column(cells, _NODE_NAMES), _column(cells, _BLOCK_NAMES)
    return None if node is None or block is None else (node, block)


def _column(cells: list[str], names: tuple[str, ...]) -> int | None:
    spellings = ["".join(words_of(cell)) for cell in cells]
    wanted = (name + ending for name in names for ending in ("", "id", "name", "address"))
    return next((spellings.index(name) for name in wanted if name in spellings), None)


def _warn(message: str) -> None:
    warnings.warn(message, StreamBPPMWarning, stacklevel=3)
