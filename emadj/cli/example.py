"""List the packaged cases, or copy one into this folder."""

import argparse
import tomllib
from pathlib import Path

from emadj.case.examples import example_files, example_paths
from emadj.errors import CaseError, require_choice
from emadj.files.atomic import replacing, together
from emadj.files.text import read_text


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the argument of `emadj example`."""
    parser.add_argument("name", nargs="?", metavar="NAME", help="leave it out to see the list")


def execute(arguments: argparse.Namespace) -> int:
    """List the cases, or copy one with its blocks unless other files have their names."""
    examples = example_paths()
    if arguments.name is None:
        for name, path in examples.items():
            print(f"{name:{max(map(len, examples))}}  {tomllib.loads(read_text(path))['title']}")
        return 0
    name = arguments.name.removesuffix(".toml")
    require_choice("example", name, examples)
    contents = {Path(file.name): file.read_bytes() for file in example_files(examples[name])}
    for target, content in contents.items():
        if target.exists() and not (target.is_file() and target.read_bytes() == content):
            raise CaseError(f"{target} already exists and differs from the example; move it away first")
    with together():
        for target, content in contents.items():
            with replacing(target) as scratch:
                scratch.write_bytes(content)
    print(f"wrote {', '.join(map(str, contents))}; try: emadj run {name}.toml")
    return 0
