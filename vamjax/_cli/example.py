"""Copy an example to start from; without a name, list them."""

import argparse
import tomllib
from pathlib import Path

from .._core.errors import unknown
from .._core.files import new_folder, write_bytes
from .terminal import print_table


def main(options: argparse.Namespace) -> None:
    package = Path(__file__).parents[1]
    folder = next(p for p in (package / "_examples", package.parent / "examples") if p.is_dir())
    # An example is a case file, or a folder of them with their data.
    cases = {
        path.relative_to(folder).parts[0].removesuffix(".toml"): path
        for path in sorted(folder.rglob("*.toml"), reverse=True)
    }
    tables = {name: tomllib.loads(path.read_text("utf-8")) for name, path in sorted(cases.items())}
    if options.name is None:
        print_table(["name", "what it shows"], [(name, t["title"]) for name, t in tables.items()])
        print("Copy one with: vamjax example NAME")
        return
    if options.name not in cases:
        raise unknown("example", options.name, tables)
    case, out = cases[options.name], options.out or Path(options.name)
    with new_folder(out, overwrite=options.overwrite) as staged:
        for file in [case] if case.parent == folder else case.parent.iterdir():
            write_bytes(staged / file.name, file.read_bytes())
    table = tables[options.name]
    command = "fit" if "data" in table else "sweep" if "sweep" in table else "run"
    print(f"Now try: vamjax {command} {out / case.name}")
