"""Words and columns for printing results."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

UNITS = ("B", "KiB", "MiB", "GiB", "TiB", "PiB")
LONGEST_LIST = 10


def size(count: float) -> str:
    unit = 0
    while count >= 1024 and unit < len(UNITS) - 1:
        count, unit = count / 1024, unit + 1
    return f"{count:.{1 if unit else 0}f} {UNITS[unit]}"


def printable(text: str) -> str:
    """What another writer put in the log must not steer the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def aligned(rows: Iterable[Sequence[object]], indent: str = "") -> list[str]:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def labelled(label: str, values: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Rows for aligned(), with the label on the first."""
    for number, value in enumerate(values):
        yield ("" if number else label), value


def shortened(values: Sequence[str]) -> list[str]:
    rest = len(values) - LONGEST_LIST
    return [*values[:LONGEST_LIST], f"and {rest} more"] if rest > 1 else list(values)


def type_text(delta: Any) -> str:
    if isinstance(delta, str):
        return delta
    if delta["type"] == "array":
        return f"array<{type_text(delta['elementType'])}>"
    if delta["type"] == "map":
        return f"map<{type_text(delta['keyType'])},{type_text(delta['valueType'])}>"
    fields = (f"{field['name']}:{type_text(field['type'])}" for field in delta.get("fields", []))
    return f"{delta['type']}<{','.join(fields)}>"


def protocol_text(protocol: dict[str, Any]) -> str:
    versions = f"({protocol.get('minReaderVersion')},{protocol.get('minWriterVersion')})"
    return f"{versions} {', '.join(protocol.get('writerFeatures') or [])}".rstrip()


def change_text(change: dict[str, Any]) -> str:
    """Of a column or a property."""
    name, before, after = (
        change.get("column") or change.get("key"),
        change.get("from"),
        change.get("to"),
    )
    if before is not None and after is not None:
        return f"{name}: {before} -> {after}"
    return f"{name}: {after}" if after is not None else f"{name}: {change.get('change', 'unset')}"


def detail_rows(name: str, value: Any) -> Iterator[tuple[str, str]]:
    """One member of a reply. Those that say nothing are left out."""
    label = name.replace("_", " ")
    if not value:
        return
    if name == "protocol_change":
        yield "protocol", protocol_text(value["to"])
    elif isinstance(value, list):
        texts = [change_text(each) if isinstance(each, dict) else str(each) for each in value]
        yield from labelled(label, shortened(texts))
    elif name.endswith("_bytes"):
        yield label, size(value)
    else:
        yield label, "yes" if value is True else str(value)
