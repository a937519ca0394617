"""The manual lists the public surface, so neither may change without the other."""

import re
import typing
from pathlib import Path

import typer.main
from pydantic import BaseModel

import slopewatch
from slopewatch.cli.app import _app
from slopewatch.config.model import Config

ROOT = Path(__file__).parents[2]
PAGES = {path: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}
SURFACE = PAGES[ROOT / "docs" / "compatibility.md"]


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield name
            yield from keys_of(field.annotation)
    for argument in typing.get_args(annotation):
        yield from keys_of(argument)


def test_commands_and_flags_are_as_listed():
    rows = re.findall(r"(?m)^\| `([a-z-]+)[^`(]*` \| (`--.*?) \|", SURFACE)
    assert {name: set(re.findall(r"--[\w-]+", flags)) for name, flags in rows} == {
        name: {flag for option in command.params for flag in option.opts if flag.startswith("--")}
        for name, command in typer.main.get_command(_app("")).commands.items()
    }


def test_the_python_api_is_as_listed():
    listed = SURFACE.partition("## Python")[2].partition("```")[0]
    names = re.findall(r"`(\w+)", "".join(re.findall(r"(?m)^\|.*?\|", listed)))
    assert sorted(names) == sorted(slopewatch.__all__)
    assert all(getattr(slopewatch, name) for name in names)


def test_every_config_key_is_documented():
    in_code_style = set(
        re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", "".join(PAGES.values()))))
    )
    assert set(keys_of(Config)) - in_code_style == set()


def test_every_link_leads_somewhere():
    for path, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            page = (path.parent / target).resolve() if target else path
            assert page.exists(), f"{path.name}: {target}"
            headings = re.findall(r"(?m)^#+ (.*)", PAGES.get(page, ""))
            anchors = {
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            }
            assert not anchor or anchor in anchors, f"{path.name}: {target}#{anchor}"
