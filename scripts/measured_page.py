"""A page of the manual whose sections are measured: each by a module with a TITLE and a study()."""

import argparse
import importlib
import re
import shutil
import textwrap
from dataclasses import dataclass
from pathlib import Path

from emadj.files.atomic import replacing

DOCS = Path(__file__).resolve().parents[1] / "docs"


def table(heads, rows) -> str:
    lines = [f"| {' | '.join(map(str, cells))} |" for cells in (heads, *rows)]
    return "\n".join([lines[0], "|---" * len(heads) + "|", *lines[1:]])


def wrapped(paragraph: str) -> str:
    if paragraph.startswith(("|", "![", "```")):
        return paragraph
    return textwrap.fill(" ".join(paragraph.split()), 115, break_long_words=False, break_on_hyphens=False)


@dataclass(frozen=True)
class Page:
    name: str
    head: str
    package: str
    topics: tuple[str, ...]

    def topic(self, name):
        return importlib.import_module(f"{self.package}.{name}")

    def with_section(self, text: str, title: str, paragraphs: list[str]) -> str:
        bodies = dict(re.findall(r"^## ([^\n]*)\n(.*?)(?=^## |\Z)", text, re.DOTALL | re.MULTILINE))
        bodies[title] = "\n\n".join(map(wrapped, paragraphs))
        titles = [self.topic(name).TITLE for name in self.topics]
        sections = [f"## {own}\n\n{bodies[own].strip()}" for own in titles if own in bodies]
        return "\n\n".join([self.head, *sections]) + "\n"

    def main(self, description: str) -> None:
        parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawTextHelpFormatter
        )
        parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(self.topics))
        chosen, path = parser.parse_args().topics or self.topics, DOCS / self.name
        for name in chosen:
            if name not in self.topics:
                parser.error(f"unknown topic {name}; choose from {', '.join(self.topics)}")
            for program in getattr(self.topic(name), "PROGRAMS", ()):
                if not shutil.which(program):
                    parser.error(f"the topic {name} needs the program {program}")
        for topic in map(self.topic, chosen):
            paragraphs = topic.study()
            text = self.with_section(
                path.read_text("utf-8") if path.exists() else "", topic.TITLE, paragraphs
            )
            with replacing(path) as scratch:  # after each topic, so that an interruption loses only one
                scratch.write_text(text, "utf-8")
            print(f"## {topic.TITLE}", *paragraphs, sep="\n\n", end="\n\n", flush=True)
