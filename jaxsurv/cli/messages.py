"""What the commands say on standard error."""

import re
import shlex
from typing import Any

import typer

BAD_INPUT, BAD_USAGE = 1, 2

# The library's messages name Python's arguments. What they quote is the user's own text.
_ARGUMENT = re.compile(
    r"""(?<![\w=])(?:'[^']*'|"[^"]*")|"""
    r"\b(decimal|separator|encoding|sheet|header_row|footer_rows|text|limit|censored|entry|id|weights"
    r"|sampling_weights|event|given|detected|quantification_limit|substituted|since|date_format|unit"
    r"|cluster|strata|missing|solver|ties|method|baseline|scale|side|threshold|truncation|transform|margin|path)="
    r"(?:'([^']*)'|(True))?"
)


def say(line: str, status: int = 0) -> int:
    """One line, in which no character from a file can steer a terminal."""
    typer.echo(printable(" ".join(as_options(line).split())), err=True)
    return status


def show_warning(message: Any, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}")


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def as_options(message: str) -> str:
    def option(found: re.Match[str]) -> str:
        if found[1] is None:
            return found[0]
        # A value that follows unquoted keeps its equals sign, which an option takes too.
        rest = found.string[found.end() : found.end() + 1]
        tail = f" {found[2]}" if found[2] is not None else "=" if rest.isalnum() and not found[3] else ""
        return f"--{found[1].replace('_', '-')}{tail}"

    message = re.sub(
        r"codes=\{'([^']*)': '(\w+)'\}",
        lambda found: f"--code {shlex.quote(f'{found[1]}={found[2]}')}",
        message,
    )
    message = re.sub(r"codes\[('[^']*')\]=", r"The meaning of \1 in --code: ", message).replace(
        "codes=", "--code"
    )
    return _ARGUMENT.sub(option, message).replace("trusted=True", "--trusted").replace("penalty=", "--ridge")
