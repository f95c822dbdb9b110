"""Write docs/reference from the docstrings of every public name."""

import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path

import bikit

FOLDER = Path(__file__).parent / "reference"


def signature(function):
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(bare))


def section(title, body):
    if title == "Examples":
        return f"```pycon\n{body.strip()}\n```"
    entries = re.findall(r"(?m)^(\S.*)\n?((?:^ +.*\n?)*)", body)
    lines = [
        f"- `{name}`" + (f": {' '.join(text.split())}" if text else "") for name, text in entries
    ]
    return f"{title}:\n\n" + "\n".join(lines)


def markdown(thing):
    summary, *rest = re.split(r"(?m)^(\w+)\n-{4,}\n", inspect.cleandoc(thing.__doc__ or ""))
    parts = [summary.strip(), *map(section, rest[::2], rest[1::2])]
    return re.sub("(?<!`)``(?!`)", "`", "\n\n".join(filter(None, parts)))


def entry(name, thing):
    if inspect.isfunction(thing):
        return f"### {name}\n\n`{name}{signature(thing)}`\n\n{markdown(thing)}"
    if not inspect.isclass(thing):
        return f"### {name}\n\n`{thing!r}`"
    parts = [f"### {name}"]
    if thing.__name__ in ("Panel", "Slider"):  # the classes that users call
        parts.append(f"`{name}{signature(thing)}`")
    if (base := thing.__base__).__module__.startswith("bikit") and base.__name__[0] != "_":
        parts.append(f"Extends `{base.__name__}`.")
    parts.append(markdown(thing))
    for key, member in vars(thing).items():
        member = getattr(member, "__func__", member)
        if key[0] != "_" and isinstance(member, property | cached_property):
            parts += [f"#### `.{key}`", markdown(member)]
        elif key[0] != "_" and inspect.isfunction(member):
            parts += [f"#### `.{key}{signature(member)}`", markdown(member)]
    return "\n\n".join(filter(None, parts))


def page(module):
    things = {name: getattr(module, name) for name in module.__all__}
    short = module.__name__.replace("bikit", "bk", 1)
    parts = [f"## {short}", markdown(module)]
    parts += [entry(name, thing) for name, thing in things.items() if not inspect.ismodule(thing)]
    if module is not bikit:
        parts += [page(thing) for thing in things.values() if inspect.ismodule(thing)]
    return "\n\n".join(parts)


def pages():
    names = [name for name in bikit.__all__ if inspect.ismodule(getattr(bikit, name))]
    modules = {"bikit": bikit} | {name: import_module(f"bikit.{name}") for name in [*names, "cli"]}
    made = {
        f"{name}.md": f"# Reference: {name}\n\n{page(module)}\n" for name, module in modules.items()
    }
    rows = [f"| [{name}]({name}.md) | {m.__doc__.splitlines()[0]} |" for name, m in modules.items()]
    made["README.md"] = "\n".join(
        [
            "# Reference\n",
            "Every public name. `python docs/build_reference.py` writes these pages from the",
            "docstrings, whose examples run as tests.\n",
            "| page | holds |\n|---|---|",
            *rows,
            "",
        ]
    )
    return made


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
