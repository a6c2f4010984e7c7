"""Read tables as people save them, and write results safely."""

from acupolicy.files.atomic import check_outputs as check_outputs
from acupolicy.files.atomic import write_atomic as write_atomic
from acupolicy.files.options import ReadOptions as ReadOptions
from acupolicy.files.output import save_csv as save_csv
from acupolicy.files.output import save_json as save_json
from acupolicy.files.output import write_csv as write_csv
from acupolicy.files.table import Table as Table
from acupolicy.files.table import open_table as open_table
from acupolicy.files.table import read_table as read_table
