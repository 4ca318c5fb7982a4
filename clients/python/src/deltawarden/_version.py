"""The version of everything in the project, which version.txt alone states.

That file has the form of an option for Maven, because Maven can take a version from no other kind
of file. CMake and both pyproject.toml files read it too.
"""

import os
from typing import Any

# The loader can also read from a zip file, which is how Spark sends a package to its executors.
_loader: Any = __spec__.loader
_option: bytes = _loader.get_data(os.path.join(os.path.dirname(__file__), "version.txt"))
__version__ = _option.decode().strip().removeprefix("-Drevision=")
