"""The base of validated settings, and their errors in plain words."""

from pydantic import BaseModel, ConfigDict, ValidationError


class Strict(BaseModel):
    """Immutable settings in which an unknown key is a mistake."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def explain(error: ValidationError, prefix: str = "") -> str:
    """List each wrong key with what is wrong about it, as in `data[2].gsd: ...`."""
    problems = []
    for item in error.errors():
        key = prefix + "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in item["loc"])
        reason = {"extra_forbidden": "unknown key", "missing": "missing"}.get(
            item["type"], item["msg"].removeprefix("Value error, ")
        )
        problems.append(f"{key.lstrip('.')}: {reason}" if key else reason)
    return "; ".join(problems)


def explain_options(error: ValidationError) -> str:
    """The first wrong option, spelled as on the command line."""
    item = error.errors()[0]
    reason = item["msg"].removeprefix("Value error, ")
    if not item["loc"]:
        return f"{reason}."
    option = "--" + str(item["loc"][0]).replace("_", "-")
    if item["type"] == "extra_forbidden":
        return f"{item['loc'][0]} is not an option. See --help for the options."
    return f"{option} cannot be {item['input']!r}. {reason}."
