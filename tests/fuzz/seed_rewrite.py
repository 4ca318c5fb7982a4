"""Writes small Parquet files with many schemas, encodings and codecs into the folder given."""

import sys
from pathlib import Path

from harness.parquet_random import write_small_files

write_small_files(Path(sys.argv[1]))
