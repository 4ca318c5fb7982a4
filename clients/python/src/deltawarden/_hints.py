"""Rewords the program's hints, which name commands and flags, as Python's methods and arguments."""

import json
import re
import shlex
from contextlib import suppress

# A column's name may hold backticks, but then it is in the shell's quotes.
COMMAND = r"`(?P<command>(?:deltawarden |(?=[a-z-]+ --))(?:'[^']*'|\\.|[^`'\\])*)`"
FLAG = r"(?<![\w`'\".-])--(?P<flag>[a-z][a-z-]*[a-z])(?: (?P<number>\d+))?"
# Other programs' commands stay as they are.
QUOTED = r"`(?:aws|az|gcloud|openssl) [^`]*`"
MENTION = re.compile(f"{QUOTED}|{COMMAND}|{FLAG}")
PLACEHOLDERS = {"FROM": "source", "TO": "target"}

# The argument of each flag, and whether the flag takes a value. None stands for the first argument.
ARGUMENTS: dict[str, tuple[str | None, bool]] = {
    "cast": ("cast", False),
    "conform": ("conform", False),
    "constraints-enforced": ("constraints_enforced", False),
    "deep": ("deep", False),
    "dry-run": ("dry_run", False),
    "enable": ("enable", False),
    "evolve": ("evolve", False),
    "force": ("force", False),
    "idempotency-key": ("key", True),
    "like": (None, True),
    "limit": ("limit", True),
    "missing-files": ("missing_files", False),
    "partition-by": ("partition_by", True),
    "prune": ("prune", False),
    "raise-protocol": ("raise_protocol", False),
    "read-version": ("read_version", True),
    "retain": ("retain_hours", True),
    "schema": (None, True),
    "since": ("since", True),
    "target-size": ("target_size", True),
    "truncate-history": ("truncate_history", False),
    "unset": ("unset", True),
    "upcast": ("upcast", False),
    "version": ("version", True),
}
JOBS = ("compact", "convert", "drop-feature", "expire-log", "retype", "rewrite", "vacuum")
PHRASES = {
    re.compile(r" \(over HTTP, \w+=true\)"): "",
    re.compile(r"(?<=or pass )--partition COLUMN=VALUE"): "`partition_values={column: value}`",
    # Examples of a request's body.
    re.compile(r'(?<=for example: )\{"changes":.*'): '{"a.b": "long"}',
    re.compile(r'(?<=for example: )\{"type":"struct".*'): '{"id": "long"}',
    re.compile(r'(?<=for example: )\{"appId":.*'): 'txn=("loader", 17)',
    re.compile(r'(?<=for example: )\{"(?:files|properties)":(.*)\}'): r"\1",
    re.compile(r"(?<=for example: )changes=id&changes=long"): '{"id": "long"}',
    re.compile(r"(?<=for example: )delta.appendOnly=true"): '{"delta.appendOnly": "true"}',
    re.compile(r"GET /v1/tables lists"): "`client.tables()` lists",
    re.compile(r"follow it with GET /v1/jobs/\S+ or cancel it with DELETE"): (
        "`table.jobs()` lists it; wait for it with `wait()`, or stop it with `cancel()`"
    ),
    re.compile(r"send `Authorization: Bearer TOKEN` with one"): "give Client a `token=`",
}


def reworded(hint: str) -> str:
    for phrase, replacement in PHRASES.items():
        hint = phrase.sub(replacement, hint)
    return MENTION.sub(_reworded_mention, hint)


def for_write(hint: str) -> str:
    """Someone who writes a frame has no files to append. `hint` is reworded already."""
    hint = hint.replace("`table.append(files, upcast=True)`", "`table.append(files, cast=True)`")
    return hint.replace("`table.append(files", "`table.write(data")


def _reworded_mention(found: re.Match[str]) -> str:
    if found["command"]:
        with suppress(ValueError, KeyError):  # a hint that was cut short, or a flag that is new
            return f"`{_python_call(shlex.split(found['command'].removeprefix('deltawarden ')))}`"
    elif found["flag"] in ARGUMENTS:
        name, takes_value = ARGUMENTS[found["flag"]]
        if name is None:
            return "`table.create(schema)`"
        if takes_value:
            return f"`{name}={found['number'] or '...'}`"
        return f"`{name}=True`" + (f" {found['number']}" if found["number"] else "")
    return found[0]


def _literal(word: str) -> str:
    return word if word == "..." else json.dumps(word, ensure_ascii=False)


def _mapping(pairs: list[tuple[str, str]]) -> str:
    entries = (f"{_literal(key)}: {_literal(value)}" for key, value in pairs)
    return "{" + ", ".join(entries) + "}"


def _python_call(words: list[str]) -> str:
    command, *rest = words
    if command == "types":
        question = (PLACEHOLDERS.get(word) or _literal(word) for word in rest)
        return f"deltawarden.types({', '.join(question)})"
    operands: list[str] = []
    keywords, remaining = [], iter(rest)
    for word in remaining:
        # After TABLE, these two have only the user's own columns, and their types.
        if not word.startswith("--") or (operands and command in ("widen", "retype")):
            operands.append(word)
            continue
        name, takes_value = ARGUMENTS[word[2:]]
        value = next(remaining, "...") if takes_value else "True"
        value = _literal(value) if takes_value and not value.isdecimal() else value
        if name:
            keywords.append(f"{name}={value}")
    if command == "restore" and not keywords:
        keywords.append("version=...")
    arguments = ", ".join(_first_argument(command, operands[1:]) + keywords)
    return f"table.{command.replace('-', '_')}({arguments}){'.wait()' if command in JOBS else ''}"


def _first_argument(command: str, operands: list[str]) -> list[str]:
    """`operands` are those after the table."""
    if command in ("widen", "retype"):
        if operands in ([], ["COLUMN", "TYPE"]):
            return ["{column: type}"]
        return [_mapping(list(zip(operands[::2], operands[1::2], strict=True)))]
    if command == "set" and operands:
        return [_mapping([operand.partition("=")[::2] for operand in operands])]
    name = {"append": "files", "commit": "actions", "create": "schema"}.get(command)
    return [name] if name else []
