"""Read tables as people save them, and write results safely."""

from acupolicy.files.cells import numbers_from_text
from acupolicy.files.options import ReadOptions
from acupolicy.files.output import check_output, save_csv, save_json, write_atomic, write_csv
from acupolicy.files.table import Table, open_table, read_table

__all__ = [
    "ReadOptions",
    "Table",
    "check_output",
    "numbers_from_text",
    "open_table",
    "read_table",
    "save_csv",
    "save_json",
    "write_atomic",
    "write_csv",
]
