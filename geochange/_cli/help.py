"""A command's help, which reads as the user types it and gives each default."""

import inspect
from typing import Any

from typer.core import TyperCommand


class Command(TyperCommand):
    """`Any` stands for click's classes, which some releases of typer bring along themselves."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (p for p in self.get_params(ctx) if p.param_type_name == "argument")
        return [*(_typed(p) if p.required else f"[{_typed(p)}]" for p in arguments), "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        for paragraph in inspect.cleandoc(self.help or "").split("\n\n"):
            formatter.write_paragraph()
            if paragraph.startswith("Example"):  # on one line, to be copied
                formatter.write(f"{paragraph}\n")
            else:
                formatter.write_text(paragraph)
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            title = getattr(parameter, "rich_help_panel", None) or usual
            sections.setdefault(title, []).append((_typed(parameter), _explained(parameter)))
        width = max(len(typed) for rows in sections.values() for typed, _ in rows)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl([(typed.ljust(width), text) for typed, text in rows])


def _typed(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return str(value.strip("[]"))
    flags = ", ".join([*sorted(parameter.opts, key=len), *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {value}"


def _explained(parameter: Any) -> str:
    """`show_default` words a default that is decided later."""
    text, default = parameter.help or "", getattr(parameter, "show_default", None)
    if parameter.required:
        return text if parameter.param_type_name == "argument" else f"{text} Required."
    if not isinstance(default, str):
        default = None if isinstance(parameter.default, bool) else parameter.default
    return text if default is None else f"{text} Default: {default}."
