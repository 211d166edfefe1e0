"""Tables as CSV and xlsx, and files in a new folder."""

from pts_engine.support.folders import require_empty, write_files
from pts_engine.support.sheets import as_csv, as_xlsx
