"""geochange review"""

from pathlib import Path
from typing import Annotated

import typer

import geochange
from geochange._cli.console import start_logging

Pre = Annotated[
    str | None,
    typer.Option("--pre", metavar="PATH", help="Where the earlier imagery is, if it has moved."),
]
Post = Annotated[
    str | None,
    typer.Option("--post", metavar="PATH", help="Where the later imagery is, if it has moved."),
]


def review(
    results: Annotated[Path, typer.Argument(metavar="DIR", help="Results of detect or batch.")],
    port: Annotated[
        int, typer.Option("--port", metavar="N", help="Port on 127.0.0.1; 0 takes a free one.")
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
    pre: Pre = None,
    post: Post = None,
) -> None:
    """Accept, reject and correct the changes in the browser.

    Example: geochange review changes
    """
    start_logging()
    geochange.review(results, port=port, browser=not no_browser, pre=pre, post=post)
