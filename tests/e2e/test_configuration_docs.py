"""docs/configuration.md and the example file, against what check-config accepts."""

import json
import os
import re

from harness import ROOT, run
from harness.tls import self_signed

DOCS = (ROOT / "docs" / "configuration.md").read_text()
EXAMPLE = (ROOT / "config" / "deltawarden.yaml").read_text()
# These repeat the top-level policy, or take the stores' own settings.
DOCUMENTED_AS_A_WHOLE = ("[].policy", "[].storage")


def keys_inside(tmp_path, path):
    """The keys that check-config offers in place of an unknown one; none for a plain value."""
    document = {"not-like-any-key": 1}
    for step in reversed(re.findall(r"\w+|\[]", path)):
        document = [document] if step == "[]" else {step: document}
    (tmp_path / "probe.yaml").write_text(json.dumps(document))
    report = run("check-config", tmp_path / "probe.yaml", "--json", code=2).out
    offered = re.search(r'the keys here are ([^"]*)', report)
    return offered[1].split(", ") if offered else []


def accepted_keys(tmp_path, path=""):
    if not path.endswith(DOCUMENTED_AS_A_WHOLE):
        for holder in (path, f"{path}[]"):
            if keys := keys_inside(tmp_path, holder):
                inner = (f"{holder}.{key}".lstrip(".") for key in keys)
                return {leaf for each in inner for leaf in accepted_keys(tmp_path, each)}
    return {path}


def test_the_reference_and_the_example_have_every_key(tmp_path):
    accepted = accepted_keys(tmp_path)
    assert set(re.findall(r"(?m)^\| `(.+?)` \|", DOCS)) == accepted
    assert {key for key in accepted if f"{key.split('.')[-1]}:" not in EXAMPLE} == {
        "tokens[].token"
    }


def test_every_example_is_valid(tmp_path):
    for name in ("lake-key-id", "lake-secret", "loader-token"):
        (tmp_path / name).write_text("dummy\n")
    for name, path in self_signed(tmp_path, "gate").items():
        os.rename(path, tmp_path / f"{name}.pem")
    switched_on = re.sub(r"(?m)^#(?=  )", "", EXAMPLE)
    snippets = re.findall(r"```yaml\n(.*?)```", DOCS, re.S)
    replies = []
    for text in (EXAMPLE, switched_on, *snippets):
        (tmp_path / "a.yaml").write_text(text)
        replies.append(run("check-config", tmp_path / "a.yaml", "--json").json)
    assert [reply["tables"] for reply in replies] == [0, 2, 1, 0, 0]
