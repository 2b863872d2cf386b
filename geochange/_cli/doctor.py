"""geochange doctor"""

import typer

from geochange._cli.console import print_json
from geochange._cli.options import Json


def doctor(json: Json = False) -> None:
    """Show versions and devices, and why a GPU is not in use."""
    from geochange._jobs.doctor import diagnose

    findings = diagnose()
    if json:
        print_json(findings)
        return
    problems = findings.pop("problems")
    for section, entries in findings.items():
        typer.echo(section.capitalize())
        for name, value in entries.items():
            text = (", ".join(value) or "none") if isinstance(value, list) else value
            typer.echo(f"  {name:<17}{text}")
    for problem in problems:
        typer.echo(f"Problem: {problem}")
