"""Filling the template of a page. Every value is escaped, unless the template says that it is safe."""

from importlib.resources import files

import jinja2


def page_file(name: str) -> str:
    return files("dmcl.report").joinpath(name).read_text("utf-8")


def render(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = _number
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(template).render(style=page_file("page.css"), **values)


def _number(value: object) -> str:
    if value is None or value != value:
        return "n/a"
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
