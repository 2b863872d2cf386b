"""geochange doctor"""

from typing import Annotated

import typer

from geochange._cli.console import print_json
from geochange._cli.options import Json


def doctor(
    check: Annotated[
        bool,
        typer.Option("--check", help="Run the sample on each device, and compare with the CPU."),
    ] = False,
    json: Json = False,
) -> None:
    """Show versions and devices, and why a GPU is not in use."""
    from geochange._jobs.doctor import diagnose

    findings = diagnose(check)
    problems = findings["problems"]
    if json:
        print_json(findings)
    else:
        for section in (name for name in findings if name != "problems"):
            typer.echo(section.capitalize())
            for name, value in findings[section].items():
                text = (", ".join(value) or "none") if isinstance(value, list) else value
                typer.echo(f"  {name:<17}{text}")
        for problem in problems:
            typer.echo(f"Problem: {problem}")
    if check and problems:
        raise typer.Exit(1)
