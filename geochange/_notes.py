"""What a run tells its user: warnings, and the guesses that it made."""

import logging
from dataclasses import dataclass, field

from geochange._secrets import without_secrets

logger = logging.getLogger("geochange")


@dataclass
class Notes:
    """Logs each message once and keeps it for the summary.

    A message about many files is given for the first of them only. `silent` notes only keep.
    """

    silent: bool = False
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    _seen: set[str] = field(default_factory=set)

    def warn(self, text: str, file: object = None) -> None:
        self._add(self.warnings, logging.WARNING, text, file)

    def assume(self, text: str, file: object = None) -> None:
        self._add(self.assumptions, logging.INFO, text, file)

    def _add(self, kept: list[str], level: int, text: str, file: object) -> None:
        if text not in self._seen:
            self._seen.add(text)
            kept.append(without_secrets(text if file is None else f"{file}: {text}"))
            if not self.silent:
                logger.log(level, "%s", kept[-1])
