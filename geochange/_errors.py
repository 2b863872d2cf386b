"""The exceptions that geochange raises on purpose."""


class GeochangeError(Exception):
    """Root of every geochange error. The message names the cause and the remedy."""


class InputError(GeochangeError):
    """A file or an option cannot be used as given. The command line exits with status 2."""


class RunError(GeochangeError):
    """Valid work failed while it ran, as on a full disk. The command line exits with status 1."""
