"""Keeping the credentials in an address out of every file and message."""

import re
from typing import Any

_END = r"""(?=[:,.;)]*(?:[\s'"}]|$))"""
_SECRETS = re.compile(
    r"(?<=://)[^\s/]*@"  # a user and a password
    rf"|(?P<address>(?:(?<!vrt)://|/vsi(?:curl|s3|gs|az|adls))[^\s?]*)\?\S*?{_END}"
    r"|(?i:password=(?:'[^']*'|\S*))"
)


def without_secrets(text: str) -> str:
    for _ in range(2):  # an address may have both a password and a query
        text = _SECRETS.sub(lambda found: found["address"] or "", text)
    return text


def scrubbed(content: Any) -> Any:
    """JSON-like content `without_secrets`."""
    if isinstance(content, dict):
        return {key: scrubbed(value) for key, value in content.items()}
    if isinstance(content, list):
        return [scrubbed(value) for value in content]
    return without_secrets(content) if isinstance(content, str) else content


def hidden_in(text: str, address: str) -> str:
    """GDAL also quotes an address in part, such as what follows its last slash."""
    query = address.partition("?")[2]
    for part in (f"?{query}", query, query.rpartition("/")[2]) if query else ():
        text = text.replace(part, "")
    return re.sub(rf"\?\S*=\S*?{_END}", "", text)
