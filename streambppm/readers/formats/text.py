"""Opens a text file: delimited text, JSON Lines or a JSON document."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from streambppm.errors import InputError
from streambppm.limits import MAX_LINE_BYTES, MAX_OVERLONG_BYTES
from streambppm.readers.columns.sample import EmptyTableError
from streambppm.readers.formats.decoding import Decoder, guessed_encoding_warning, text_blocks, wide_encoding
from streambppm.readers.formats.delimited import DelimitedLayout, split_fields
from streambppm.readers.formats.files import InputFile
from streambppm.readers.formats.input_table import InputTable, LazyChunk, detect_times
from streambppm.readers.formats.json_document import JsonDocument, start_of_records
from streambppm.readers.formats.json_lines import detect_json
from streambppm.readers.formats.lines import Lines, read_lines
from streambppm.readers.formats.structure import TableStructure
from streambppm.readers.formats.text_layout import DetectedLayout, detect_layout
from streambppm.readers.options import ReadOptions
from streambppm.readers.times.detection import time_kind
from streambppm.readers.times.joining import join_cells

HEAD_BYTES = 2 << 20
BLOCK_BYTES = 1 << 21


class _TextFile:
    """Reads a file as lines, any number of times. `detected` is set once the layout is known."""

    def __init__(self, file: InputFile, options: ReadOptions) -> None:
        self.file, self.options = file, options
        with file.open() as stream:
            self.decoder = Decoder(wide_encoding(stream.read(2000)) or options.encoding)
        head = next(self._blocks(HEAD_BYTES), b"").decode()
        self.records_start = None if options.delimiter else start_of_records(head)
        self.starts_with_object = head.lstrip().startswith("{")
        self.detected: DetectedLayout | None = None

    def _blocks(self, size: int) -> Iterator[bytes]:
        return text_blocks(self.file, self.decoder, size)

    def lines(self, size: int) -> Iterator[Lines]:
        if self.records_start is not None:
            return JsonDocument(self.file.name, self.records_start, self.starts_with_object).read(
                self._blocks(size)
            )
        may_quote = self.detected.structure if self.detected else not self.starts_with_object
        return read_lines(self._blocks(size), self.file.name, self._is_row if may_quote else None)

    def first_lines(self) -> Lines:
        """The lines for detection: about the first megabyte of content, or all of a shorter file."""
        lines, size = Lines.cut(b"", 1), 0
        for more in self.lines(HEAD_BYTES):
            content = more.content()
            # The first comments are kept, since one may be the header.
            lines = lines.followed_by(content) if size else more.without_empty()
            size += int(np.where(content.lengths() > MAX_LINE_BYTES, 1, content.lengths()).sum())
            if size > HEAD_BYTES // 2 or lines.texts.nbytes > MAX_OVERLONG_BYTES:
                break
        return lines

    def _is_row(self, text: str) -> bool:
        layout = self.detected.layout if self.detected else None
        if not isinstance(layout, DelimitedLayout):
            return False
        fields = split_fields(text, layout.delimiter)
        time = join_cells([fields[at] for at in layout.columns.time]) if len(fields) == layout.width else ""
        return bool(time_kind(time.strip('"'), self.options))

    def details(self) -> dict[str, Any]:
        encoding = self.decoder.encoding or ("cp1252" if self.decoder.guessed else "utf-8")
        layout = self.detected.layout.describe() if self.detected else {}
        guess = {"encoding_guessed": True} if self.decoder.guessed else {}
        return {**layout, "compression": "+".join(self.file.layers) or None, "encoding": encoding, **guess}


def open_text(file: InputFile, options: ReadOptions, earlier: TableStructure | None) -> InputTable:
    """`earlier` is the structure of the file before, which a file without a header may continue."""
    text = _TextFile(file, options)
    try:
        return _detect(text, earlier)
    except InputError as error:
        if not text.decoder.guessed or isinstance(error, EmptyTableError):
            raise
        raise InputError(f"{error.args[0]} {guessed_encoding_warning('It')}") from None


def _detect(text: _TextFile, earlier: TableStructure | None) -> InputTable:
    file, options, head = text.file, text.options, text.first_lines()
    if not len(head):
        raise EmptyTableError
    if text.records_start is None:
        detected = detect_layout(head, options, earlier)
    else:
        detected = DetectedLayout(detect_json(head.sample().to_list(), options))
    text.detected, layout = detected, detected.layout

    def chunks() -> Iterator[LazyChunk]:
        return (partial(layout.split, lines, detected.first_line) for lines in text.lines(BLOCK_BYTES))

    sample = layout.split(head.since(detected.first_line).content().sample())
    times = detect_times(sample, layout.names, layout.columns, options, semicolons=layout.has_semicolons)
    return InputTable(
        file.name, chunks, layout.names, layout.columns, times, text.details, structure=detected.structure
    )
