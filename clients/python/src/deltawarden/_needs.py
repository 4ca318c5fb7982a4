"""Says what to install when an optional package is missing."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def pyarrow_for(what: str) -> Iterator[None]:
    """Around the import of a module that needs it."""
    try:
        yield
    except ModuleNotFoundError as cause:
        if (cause.name or "").partition(".")[0] != "pyarrow":
            raise
        message = f"{what} needs pyarrow, which is not installed. Run: pip install 'pyarrow>=18'"
        raise ModuleNotFoundError(message, name="pyarrow") from None
