"""geochange batch"""

from pathlib import Path
from typing import Annotated, Any

import typer

import geochange
from geochange._cli.console import (
    changes_line,
    print_buildings,
    print_json,
    print_next_steps,
    start_logging,
)
from geochange._cli.options import Json, Overwrite, Quiet, with_detection_options


@with_detection_options
def batch(
    pre: Annotated[
        Path | None, typer.Argument(metavar="PRE_DIR", help="Folder of earlier sheets.")
    ] = None,
    post: Annotated[
        Path | None, typer.Argument(metavar="POST_DIR", help="Folder of later sheets.")
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="Folder for the results.")
    ] = Path("changes"),
    manifest: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV", help="Pairs in columns pre, post and name, in place of the folders."
        ),
    ] = None,
    recursive: Annotated[
        bool, typer.Option("--recursive", help="Look in subfolders also beside other sheets.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the pairs, and write nothing.")
    ] = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    json: Json = False,
    **options: Any,
) -> None:
    """Find what changed in a survey of map sheets.

    The result is one seamless layer. The same command resumes, and retries sheets that failed.

    Example: geochange batch 2019/ 2023/ -o changes --workers 4
    """
    start_logging(quiet)
    result = geochange.batch(
        pre,
        post,
        out,
        manifest=manifest,
        recursive=recursive,
        dry_run=dry_run,
        overwrite=overwrite,
        progress=not quiet,
        **options,
    )
    sheets = result.summary["sheets"]
    if json:
        print_json(result.summary)
    elif dry_run:
        for sheet in sheets:
            pairing = sheet.get("error") or f"{sheet['pre']} -> {', '.join(sheet['post'])}"
            typer.echo(f"{sheet['name']}: {pairing}")
        for date, paths in result.summary["unpaired"].items():
            for path in paths:
                typer.echo(f"unpaired {date}: {path}")
    elif not quiet:
        print_buildings(result.summary)
        done = f"{len(sheets) - len(result.failed):,} of {len(sheets):,} sheets"
        found = changes_line(result.polygon_count, result.changed_area_m2)
        typer.echo(f"{done}: {found}. Results are in {out}:")
        print_next_steps(out)
    if result.failed:
        raise typer.Exit(1)
