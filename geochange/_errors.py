"""The exceptions that geochange raises on purpose."""

from geochange._secrets import without_secrets


class GeochangeError(Exception):
    """Root of every geochange error. The message names the cause and the remedy."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_secrets(a) if isinstance(a, str) else a for a in args))


class InputError(GeochangeError):
    """A file or an option cannot be used as given. The command line exits with status 2."""


class RunError(GeochangeError):
    """Valid work failed while it ran, as on a full disk. The command line exits with status 1."""
