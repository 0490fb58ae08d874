"""The cases that come with the package."""

import tomllib
from pathlib import Path


def example_paths() -> dict[str, Path]:
    """The file of each packaged case, by its name."""
    package = Path(__file__).parents[1]
    # A wheel carries the cases inside the package; a checkout keeps them beside it.
    folder = package / "cases" if (package / "cases").is_dir() else package.parent / "cases"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def example_files(path: Path) -> list[Path]:
    """The file of a packaged case, and then those of its blocks."""
    elements = tomllib.loads(path.read_text("utf-8")).get("elements", [])
    blocks = [path.parent / element["file"] for element in elements if element["type"] == "case"]
    return list(dict.fromkeys([path, *(file for block in blocks for file in example_files(block))]))
