"""Rules for the source that no linter knows."""

import ast
from collections import Counter
from pathlib import Path

import jpaired as jp


def test_no_two_classes_share_a_name():
    names = Counter()
    for path in Path(jp.__file__).parent.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        names.update(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert names["Pairs"] == 1
    assert [name for name, count in names.items() if count > 1] == []
