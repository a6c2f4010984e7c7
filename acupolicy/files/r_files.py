"""Read a data frame that R saved with saveRDS or save."""

import pandas as pd

from acupolicy.errors import InputError
from acupolicy.files import limits
from acupolicy.files.cells import examples
from acupolicy.files.grid import column_names
from acupolicy.files.options import ReadOptions
from acupolicy.files.r_columns import frame_columns, row_count
from acupolicy.files.r_serialization import RValue, unserialize
from acupolicy.files.stored import StoredColumn, by_name


def read_r(data: bytes, name: str, options: ReadOptions) -> dict[str, StoredColumn]:
    """The columns, after the row names if those are text."""
    frame = _choose_frame(unserialize(data, options.encoding), name, options.sheet)
    rows = row_count(frame)
    limits.check_shape(rows, len(frame.values), name)
    columns = by_name(list(frame_columns(frame, rows)), name)
    limits.check_shape(rows, len(columns), name)
    if row_names := frame["row.names"].texts():
        return {
            column_names(["", *columns], name)[0]: StoredColumn(pd.Series(row_names, dtype=object)),
            **columns,
        }
    return columns


def _frames_in(content: RValue) -> dict[str, RValue]:
    items = content.values if content.kind == "list" else []
    titles = content["names"].texts() or [""] * len(items)
    return {
        title or str(position): item
        for position, (title, item) in enumerate(zip(titles, items, strict=False), 1)
        if _is_frame(item)
    }


def _is_frame(value: RValue) -> bool:
    return value.kind == "list" and value.inherits("data.frame")


def _choose_frame(content: RValue, name: str, wanted: str | int | None) -> RValue:
    if _is_frame(content):
        return content
    frames = _frames_in(content)
    if not frames:
        raise InputError(f"{name} holds no data frame. In R, save one with saveRDS(as.data.frame(x), file).")
    if wanted is None and len(frames) == 1:
        return next(iter(frames.values()))
    if str(wanted) not in frames:
        raise InputError(
            f"{name} holds the data frames {examples(list(frames), 20)}. Choose one with --sheet."
        )
    return frames[str(wanted)]
