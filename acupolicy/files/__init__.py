"""Read tables as people save them, and write results safely."""

from acupolicy.files.cells import numbers_from_text
from acupolicy.files.output import check_output, write_atomic, write_csv

__all__ = ["check_output", "numbers_from_text", "write_atomic", "write_csv"]
