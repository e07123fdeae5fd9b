"""Rules for the source that no linter checks."""

import ast
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = {
    str(path.relative_to(ROOT)): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "vamjax").rglob("*.py")
}
NOT_OURS = {"_replace", "_asdict", "_fields", "_getframe", "_exit"}


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def foreign_private_names(tree):
    nodes = list(ast.walk(tree))
    own = {n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)}
    stored = [n for n in nodes if isinstance(getattr(n, "ctx", None), ast.Store)]
    own |= {getattr(n, "id", getattr(n, "attr", None)) for n in stored}
    used = {
        n.attr
        for n in nodes
        if isinstance(n, ast.Attribute) and getattr(n.value, "id", None) not in ("self", "cls")
    }
    imported = {a.name for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names}
    return set(filter(is_private, (used - own - NOT_OURS) | imported))


def test_no_module_reaches_into_the_private_members_of_another():
    assert foreign_private_names(ast.parse("from a import _b\nc._d")) == {"_b", "_d"}
    found = {name: foreign_private_names(tree) for name, tree in SOURCES.items()}
    assert not {name: names for name, names in found.items() if names}


def test_few_annotations_say_nothing():
    annotations = [
        annotation
        for tree in SOURCES.values()
        for node in ast.walk(tree)
        for annotation in (getattr(node, "annotation", None), getattr(node, "returns", None))
        if annotation
    ]
    vague = [a for a in annotations if any(getattr(n, "id", "") == "Any" for n in ast.walk(a))]
    assert len(vague) <= 0.08 * len(annotations)


def test_the_check_of_the_newest_jax_fails_without_a_newer_python(tmp_path):
    tools = [Path("/usr/bin", name) for name in ("bash", "dirname")]
    if not all(tool.exists() for tool in tools):
        pytest.skip("the script needs bash")
    for tool in tools:
        (tmp_path / tool.name).symlink_to(tool)
    bare = {"PATH": str(tmp_path), "HOME": str(tmp_path)}
    run = subprocess.run([ROOT / ".ci" / "newest"], env=bare, capture_output=True, text=True)
    assert run.returncode == 1
    assert "NEWEST_PYTHON" in run.stderr
