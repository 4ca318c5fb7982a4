"""Writes the footers of small Parquet files into the folder given."""

import sys
from pathlib import Path

from harness.parquet_random import write_small_files

for path in write_small_files(Path(sys.argv[1])):
    data = path.read_bytes()
    path.write_bytes(data[-8 - int.from_bytes(data[-8:-4], "little") : -8])
