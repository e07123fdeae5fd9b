"""The worksheets of xlsx, xls and ods workbooks, within limits."""

import dataclasses
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import IO, TYPE_CHECKING
from xml.parsers import expat

from .._core.errors import InputError
from .page import MOST_UNPACKED_BYTES, Page, Row, check_size, wanted

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def worksheets(path: Path, raw: bytes, sheet: str | None) -> list[Page]:
    """All worksheets, or the one that the hint `sheet` names."""
    try:
        if raw.startswith(OLD_EXCEL):
            return _by_calamine(path, raw, sheet, "xls")
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to over the limit of {MOST_UNPACKED_BYTES / 1e6:g} MB. "
                    "Save the one sheet as CSV."
                )
            if "content.xml" not in archive.namelist():
                return _by_openpyxl(path, raw, sheet)
            _check_repeats(path, archive.open("content.xml"))
        return _by_calamine(path, raw, sheet, "ods")
    except (InputError, ImportError, KeyboardInterrupt):
        raise
    except BaseException as error:  # damage shows in many ways, and in Rust as a panic
        raise InputError(
            f"{path} is not a readable xlsx, xls or ods workbook. It may be damaged or locked: "
            "save it again, without a password."
        ) from error


def _by_openpyxl(path: Path, raw: bytes, sheet: str | None) -> list[Page]:
    """Unlike calamine, it streams the rows and shows which cells are percentages."""
    import openpyxl

    pages, height, width = [], 0, 1
    with warnings.catch_warnings(action="ignore"):  # about styles and other ornament
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        for name in wanted((worksheet.title for worksheet in book.worksheets), sheet):
            book[name].reset_dimensions()  # the stated extent is often wrong
            rows: list[Row] = []
            for row in book[name].iter_rows():
                height, width = height + 1, max(width, len(row))
                check_size(path, height, width)
                rows.append([_as_shown(cell) for cell in row])
            source, is_hidden = f"{path}, sheet {name!r}", book[name].sheet_state != "visible"
            pages.append(Page(source, rows, "an xlsx worksheet", name, is_hidden=is_hidden))
    return pages


def _as_shown(cell: "ReadOnlyCell") -> str | float:
    value = _plain_cell(cell.value)
    if isinstance(value, str):
        return value
    # A cell that shows 25% holds 0.25, unless its sign is mere text: quoted or escaped.
    is_percent = "%" in re.sub(r'"[^"]*"|[\\_*].|\[.*?\]', "", cell.number_format or "")
    return value * 100 if is_percent else value


def _plain_cell(value: object) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)


def _by_calamine(path: Path, raw: bytes, sheet: str | None, kind: str) -> list[Page]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    shown = {own.name for own in book.sheets_metadata if own.visible == SheetVisibleEnum.Visible}
    pages, height, width = [], 0, 1
    for name in wanted(book.sheet_names, sheet):
        worksheet = book.get_sheet_by_name(name)
        last_row, last_column = worksheet.end or (0, 0)
        height, width = height + last_row + 1, max(width, last_column + 1)
        check_size(path, height, width)
        rows = [list(map(_plain_cell, row)) for row in worksheet.to_python(skip_empty_area=False)]
        page = Page(f"{path}, sheet {name!r}", rows, f"an {kind} worksheet", name)
        pages.append(dataclasses.replace(page, hides_formats=True, is_hidden=name not in shown))
    return pages


def _check_repeats(path: Path, content: IO[bytes]) -> None:
    """An ods file can repeat a cell a billion times in a few bytes, so measure before loading."""
    earlier = height = width = row = column = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal earlier, height, width, row, column
        if tag == "table:table":
            earlier, row = height, 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any(name.startswith("office:") for name in attributes):  # it holds a value
                height, width = earlier + row, max(width, column)
                check_size(path, height, width)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(content)
