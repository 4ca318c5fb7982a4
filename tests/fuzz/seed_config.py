"""Seeds for fuzz_config: the example file, also with its commented entries switched on."""

import re
import sys
from pathlib import Path

from harness import ROOT

example = (ROOT / "config" / "deltawarden.yaml").read_text()
switched_on = re.sub(r"(?m)^ *# \w.*\n", "", re.sub(r"(?m)^#(?=  )", "", example))
Path(sys.argv[1], "example").write_text(example)
Path(sys.argv[1], "switched-on").write_text(switched_on)
Path(sys.argv[1], "utf-16").write_text("tokens: [{name: a, role: read, token: 'b'}]", "utf-16")
