"""What commands print: results on stdout, everything else on stderr."""

import json
import logging
import sys
from pathlib import Path
from typing import Any

import typer

from geochange._notes import logger


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def start_logging(quiet: bool = False) -> None:
    """`quiet` keeps warnings, which say that a result may be wrong."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    logger.handlers = [handler]
    logger.propagate = False
    logger.setLevel(logging.WARNING if quiet else logging.INFO)


def print_json(content: Any) -> None:
    typer.echo(json.dumps(content, indent=2))


def print_buildings(summary: dict[str, Any]) -> None:
    if buildings := summary.get("buildings"):
        counts = statuses = buildings["by_status"]
        if grades := buildings["by_damage"]:
            counts = grades | {"not seen": statuses["not seen"]}
        listed = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
        typer.echo(f"Buildings: {listed or 'none'}.")


def print_next_steps(out: Path) -> None:
    if (report := out / "report.html").exists():
        typer.echo(f"  {report} is an overview, for a browser")
    typer.echo(f"  {out / 'changes.gpkg'} opens in a GIS")
    typer.echo(f"  geochange review {out} shows each change, to be checked")


def changes_line(count: int, area_m2: float | None) -> str:
    polygons = f"{count:,} polygon{'' if count == 1 else 's'}"
    return polygons if area_m2 is None else f"{polygons}, {area_m2:,.0f} m2 changed"
