"""Lays out the help for the terminal's width. Nothing is ever cut off."""

import enum
import inspect
import re
import shutil
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from gcsync.cli.parameters import REQUIRED, Parameter

MIN_WIDTH, MAX_WIDTH = 40, 100
MAX_TERM_SHARE = 0.4  # of the width: a longer term gets a line of its own

Rows = Sequence[tuple[str, str]]


def command_help(name: str, description: str, parameters: Sequence[Parameter]) -> str:
    groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
    for parameter in parameters:
        declared = parameter.declared
        if declared.help and not declared.hidden:
            groups.setdefault(declared.group, []).append((_term(parameter), _meaning(parameter)))
    groups["Output"] = groups.pop("Output", [])  # always last
    operands = [_usage(parameter) for parameter in parameters if parameter.is_operand]
    options = ["[OPTIONS]"] * (len(parameters) > len(operands))
    return page(" ".join([name, *options, *operands]), description, groups)


def page(usage: str, description: str, groups: Mapping[str, Rows]) -> str:
    """`description` is a docstring, which may end in "Examples:" and a line for each."""
    width = max(MIN_WIDTH, min(shutil.get_terminal_size().columns - 1, MAX_WIDTH))
    prose, *examples = re.split(
        r"\b(Examples?:)\n", inspect.cleandoc(description).replace("\b", "")
    )
    blocks = [_wrap(f"Usage: gcsync {usage}", width, "", " " * len("Usage: "))]
    blocks += [_wrap(part, width, "", "") for part in prose.strip().split("\n\n")]
    if examples:
        blocks.append("\n".join([examples[0], *_examples(examples[1].splitlines(), width)]))
    lengths = [len(term) for rows in groups.values() for term, _ in rows]
    column = 4 + max((n for n in lengths if n + 4 <= width * MAX_TERM_SHARE), default=4)
    for title, rows in groups.items():
        if rows:
            blocks.append("\n".join([f"{title}:", *_table(rows, column, width)]))
    return "\n\n".join(blocks)


def _usage(parameter: Parameter) -> str:
    name = parameter.declared.metavar
    if parameter.repeated:
        return f"{name}..."
    return name if parameter.default is REQUIRED else f"[{name}]"


def _term(parameter: Parameter) -> str:
    value = parameter.declared.metavar
    if not value and issubclass(parameter.kind, enum.Enum):
        value = "|".join(choice.value for choice in parameter.kind)
    return f"{', '.join(sorted(parameter.names, key=len))} {value}".strip()


def _meaning(parameter: Parameter) -> str:
    default = parameter.declared.default
    if not default and not parameter.is_operand and parameter.default:
        value = parameter.default
        default = f"{value:g}" if isinstance(value, float) else str(value)
    return parameter.declared.help + (f" Default: {default}." if default else "")


def _table(rows: Rows, column: int, width: int) -> Iterator[str]:
    indent = " " * column
    for term, meaning in rows:
        if len(term) + 4 <= column:
            yield _wrap(meaning, width, f"  {term}".ljust(column), indent)
        else:
            yield _wrap(term, width, "  ", "    ")
            yield _wrap(meaning, width, indent, indent)


def _examples(lines: Sequence[str], width: int) -> Iterator[str]:
    """Remarks stand beside their commands if all fit, and else below them."""
    rows = [(*re.split(r" {2,}", line.strip(), maxsplit=1), "")[:2] for line in lines]
    column = max((len(command) for command, remark in rows if remark), default=0)
    beside = all(column + len(remark) + len("    # ") <= width for _, remark in rows)
    for command, remark in rows:
        if remark and beside:
            yield f"  {command.ljust(column)}  # {remark}"
            continue
        yield _wrap(command, width - 2, "  ", "      ").replace("\n", " \\\n")
        if remark:
            yield _wrap(remark, width, "      # ", "      # ")


def _wrap(text: str, width: int, first: str, later: str) -> str:
    return textwrap.fill(
        " ".join(text.split()),
        width,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )
