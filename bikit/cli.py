"""The command line: parse, call, print."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

import bikit as bk
from bikit._base import files
from bikit._linear import columns_behind
from bikit.results import by_side, format_of

__all__ = ["main"]

_EXITS: dict[type, int] = {bk.NotIdentifiedError: 3, bk.ConvergenceError: 4}
_EPILOG = """exit codes: 0 done, 1 unusable data or file, 2 wrong usage, 3 not identified,
4 no convergence, 130 interrupted"""
_READING = ("sep", "decimal", "encoding", "day_first", "skip_rows", "skip_footer", "names", "sheet")
_SITE = ("lessons", "offline", "still", "overwrite")
_OF_DECOMPOSE = ("sample", "stayers", "by", "between", "draws")
_OTHER_FLAGS = ("overwrite", "time", "leave_out", "method", "standard_errors", *_OF_DECOMPOSE)


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _panel_command(
    commands: argparse._SubParsersAction, name: str, summary: str
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary, epilog=_EPILOG)
    parser.add_argument(
        "file",
        type=_path,
        help="CSV, Excel, Stata, SAS, SPSS, rds, Parquet or Feather, or a folder",
    )
    for side in ("worker", "firm"):
        parser.add_argument(f"--{side}", required=True, metavar="COL", help=f"the {side}s' ids")
    add = parser.add_argument_group("output").add_argument
    add(
        "--format",
        choices=["text", "csv", "json", "latex"],
        help="by default text, or what --output ends in",
    )
    add(
        "--output",
        type=_path,
        metavar="PATH",
        help="write the table here, and not to standard output",
    )
    add("--overwrite", action="store_true", help="replace files that exist")
    add("--quiet", action="store_true", help="show no progress")
    add = parser.add_argument_group("reading, needed only where the file is ambiguous").add_argument
    add(
        "--missing",
        nargs="*",
        action="append",
        metavar="MARK",
        help="marks of a missing value; give none if NA is an id",
    )
    add("--sep", type=lambda text: text.replace(r"\t", "\t"), help=r"the separator; \t is a tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    add("--encoding", help="such as cp1250")
    add("--day-first", action=argparse.BooleanOptionalAction, help="how to read 01/02/2020")
    add("--skip-rows", type=int, metavar="N", help="lines above the header")
    add("--skip-footer", type=int, default=0, metavar="N", help="lines below the data")
    add("--names", nargs="+", metavar="COL", help="for a file without a header")
    add("--sheet", help="of a workbook, or the table of an RData file")
    return parser


def _folder_command(
    commands: argparse._SubParsersAction, name: str, summary: str, run: Callable
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary)
    parser.add_argument("folder", type=_path, metavar="DIR")
    parser.set_defaults(run=run)
    return parser


def _site_command(
    commands: argparse._SubParsersAction, name: str, summary: str, run: Callable
) -> argparse.ArgumentParser:
    parser = _folder_command(commands, name, summary, run)
    add = parser.add_argument
    add("--lessons", type=_path, metavar="DIR", help="your own copy of the notebooks")
    add("--offline", type=_path, metavar="NODE_MODULES", help="copy scripts from this npm folder")
    add("--still", action="store_true", help="draw no frames for the sliders, which takes minutes")
    add("--overwrite", action="store_true", help="replace files that you have made or edited")
    return parser


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("bikit", description=bk.__doc__, epilog=_EPILOG)
    parser.add_argument("--version", action="version", version=f"bikit {bk.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    command = _panel_command(
        commands, "decompose", "split an outcome's variance among workers and firms"
    )
    command.set_defaults(run=_decompose)
    add = command.add_argument
    add("--outcome", required=True, metavar="COL", help="such as the log wage")
    add("--time", metavar="COL", help="check that a worker has one row a period")
    add("--weights", metavar="COL", help="a weight for each row")
    add(
        "--controls",
        nargs="+",
        action="extend",
        default=[],
        metavar="COL",
        help="columns, or terms such as 'C(year)' and 'C(sex):I(age**2)'",
    )
    add("--by", metavar="COL", help="also decompose within each of this column's groups")
    add("--between", metavar="COL", help="also split each component between and within its groups")
    add(
        "--sample",
        choices=["pruned", "maximal", "all"],
        default="pruned",
        help="the rule for the leave-out set; default: pruned",
    )
    add(
        "--stayers",
        choices=["rows", "impute"],
        default="rows",
        help="impute allows stayers' errors to be serially correlated; default: rows",
    )
    add(
        "--leave-out",
        type=lambda text: text if text in ("match", "observation", "worker") else text.split(","),
        default="match",
        metavar="{match,observation,worker,COL,COL}",
        help="the unit, or the columns that define it, such as firm,year; default: match",
    )
    add("--method", choices=["auto", "exact", "sketch"], default="auto", help="default: auto")
    add("--standard-errors", action="store_true", help="of the leave-out estimates")
    add("--draws", type=int, metavar="N", help="for the sketch")
    add("--seed", type=int, default=0, help="for the sketch and the standard errors")
    add(
        "--effects",
        type=_path,
        metavar="PATH",
        help="write all effects to a .csv, .json, .xlsx, .parquet or .dta file",
    )
    add("--table", type=_path, metavar="PATH", help="write one side's shrunk effects and ranks")
    add("--side", choices=["firm", "worker"], default="firm", help="for --table; default: firm")
    add("--within", metavar="COL", help="for --table: shrink and rank within its groups")

    command = _panel_command(commands, "identify", "say which models a network identifies")
    unused = ["outcome", "time", "weights", "by", "between", "within", "effects", "table"]
    command.set_defaults(run=_identify, controls=[], leave_out="match", **dict.fromkeys(unused))

    _folder_command(
        commands, "lessons", "copy the course into a folder, keeping files that are there", _lessons
    )
    _folder_command(commands, "problems", "lay out the problem sets for nbgrader", _problems)
    _site_command(commands, "slides", "write each lesson as a reveal.js deck", _slides)
    add = _site_command(
        commands, "book", "build the lessons and the manual into a static site", _book
    ).add_argument
    add("--repo", metavar="URL", help="your public copy of the repository, for Binder links")
    add("--ref", default="HEAD", help="a branch, tag or commit of it")

    summary = "print a Binder link for each lesson in your copy of the repository"
    command = commands.add_parser("links", help=summary, description=summary)
    command.add_argument("repository", metavar="REPO_URL")
    command.add_argument("--ref", default="HEAD", help="a branch, tag or commit")
    command.add_argument(
        "--folder", default="lessons", help="where the repository keeps the notebooks"
    )
    command.set_defaults(run=_links)
    return parser


def _say(given: argparse.Namespace, text: str) -> None:
    if not given.quiet:
        print(text, file=sys.stderr, flush=True)


def _read(given: argparse.Namespace, columns: list[str]) -> pd.DataFrame:
    """Each --missing gives marks. One without any says that NA is an id."""
    ids, groups = [given.worker, given.firm], given.missing or []
    marks = [mark for group in groups for mark in group] or None
    frame = bk.read_table(
        given.file,
        columns=lambda names: [*columns, *columns_behind(names, given.controls)],
        ids=ids,
        missing={name: marks or [] for name in ids} if [] in groups else marks,
        **{name: getattr(given, name) for name in _READING},
    )
    return bk.read_table(frame, missing=marks) if marks and [] in groups else frame


def _panel(given: argparse.Namespace) -> bk.Panel:
    """Check where the results will go, and only then read."""
    targets = [path for path in (given.output, given.effects, given.table) if path]
    for path in targets:
        files.require_free(path, given.overwrite)
        if path is not given.output or not given.format:
            format_of(path)
    if len({path.resolve() for path in [given.file, *targets]}) <= len(targets):
        raise bk.DataError("The data, --output, --effects and --table must be different files.")
    if given.quiet:
        os.environ["TQDM_DISABLE"] = "1"
    roles = {
        role: getattr(given, role) for role in ("worker", "firm", "outcome", "time", "weights")
    }
    _say(given, f"Reading {given.file}")
    unit = given.leave_out if isinstance(given.leave_out, list) else []
    named = [*roles.values(), *unit, given.by, given.between, given.within]
    frame = _read(given, list(dict.fromkeys(filter(None, named))))
    panel = bk.Panel(frame, **roles)
    _say(given, _with_flags(f"{panel}\nEstimating"))
    return panel


def _report(given: argparse.Namespace, result: bk.Result) -> None:
    result = replace(result, notes=tuple(map(_with_flags, result.notes)))
    form = given.format or (format_of(given.output) if given.output else "text")
    if form in ("csv", "stata"):  # they have no room for these
        for line in [
            *(f"{name}: {fact}" for name, fact in result.diagnostics.items()),
            *result.notes,
        ]:
            print(line, file=sys.stderr)
    print(
        bk.export(result, given.output, form, overwrite=given.overwrite) or "", end="", flush=True
    )


def _decompose(given: argparse.Namespace) -> None:
    options = given.controls, given.leave_out, given.method, given.standard_errors
    more = {name: getattr(given, name) for name in (*_OF_DECOMPOSE, "seed")}
    result = bk.akm.decompose(_panel(given), *options, **more)
    if given.effects:
        sides = (
            pd.DataFrame({"effect": side}) for side in (result.worker_effects, result.firm_effects)
        )
        bk.export(by_side(*sides), given.effects, overwrite=given.overwrite)
    if given.table:
        bk.export(result.effects(given.side, given.within), given.table, overwrite=given.overwrite)
    _report(given, result)


def _identify(given: argparse.Namespace) -> None:
    _report(given, bk.identify(_panel(given)))


def _lessons(given: argparse.Namespace) -> None:
    for path, action in bk.classroom.copy_lessons(given.folder).items():
        print(f"{action}: {path}")


def _problems(given: argparse.Namespace) -> None:
    for path, action in bk.classroom.write_problems(given.folder).items():
        print(f"{action}: {path}")


def _slides(given: argparse.Namespace) -> None:
    options = {name: getattr(given, name) for name in _SITE}
    print(*bk.classroom.write_slides(given.folder, **options), sep="\n")


def _book(given: argparse.Namespace) -> None:
    options = {name: getattr(given, name) for name in (*_SITE, "repo", "ref")}
    print(bk.classroom.write_book(given.folder, **options))


def _links(given: argparse.Namespace) -> None:
    for name, link in bk.classroom.binder_links(given.repository, given.ref, given.folder).items():
        print(f"{name}  {link}")


def _with_flags(message: str) -> str:
    """The library's advice names arguments. Here they are flags."""
    message = re.sub(
        r"missing=\{.*?: \[(.*?)\]\}", lambda m: f"--missing {m[1] or 'alone'}", message
    )
    message = re.sub(
        r"leave_out=\[(.*?)\]", lambda m: "--leave-out " + re.sub("'| (?=')", "", m[1]), message
    )
    message = message.replace("day_first=False", "--no-day-first")
    names = "|".join([*_READING, *_OTHER_FLAGS])
    message = re.sub(rf"""\b({names})=(["'])([a-z]+)\2""", r"\1=\3", message)  # need no quotes
    flag = re.compile(rf"(?<![\w/])({names})=(?:True|\[\.\.\.\]|(?=['\w])()|)")
    return flag.sub(lambda m: f"--{m[1].replace('_', '-')}{'' if m[2] is None else ' '}", message)


def _unquoted(words: Iterable[str]) -> list[str]:
    """Windows' cmd.exe leaves single quotes on, and splits what they hold at its spaces."""
    done, rest = [], list(words)
    while rest:
        word = rest.pop(0)
        if word.startswith("'") and len(word) > 1:
            pieces = [word, *rest]
            end = next((k for k, piece in enumerate(pieces) if piece.endswith("'")), None)
            if end is not None:
                word, rest = " ".join(pieces[: end + 1])[1:-1], rest[end:]
        done.append(word)
    return done


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the ``bikit`` command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    given = _parser().parse_args(_unquoted(sys.argv[1:] if arguments is None else arguments))
    try:
        given.run(given)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (bk.BikitError, OSError, MemoryError, ImportError) as error:
        print(f"bikit: {_with_flags(str(error) or 'Out of memory.')}", file=sys.stderr)
        return _EXITS.get(type(error), 1)
    except KeyboardInterrupt:
        print("bikit: interrupted", file=sys.stderr)
        return 130
    return 0
