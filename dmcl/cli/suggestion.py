"""The command that a question ends in: the user's own, with the likeliest answer."""

from collections.abc import Iterator, Sequence

from dmcl.errors import Question

_SWITCHES = ("--masses", "--json", "--overwrite", "--dashboard")  # which take no value
_OUTPUT = ("-o", "--output")


def _grouped(arguments: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Each option with its value, and each other argument alone."""
    rest = iter(arguments)
    for word in rest:
        if word.startswith("--") and "=" in word:
            yield tuple(word.split("=", 1))
        elif word in _OUTPUT or (word.startswith("--") and word not in _SWITCHES):
            yield word, next(rest, "")
        else:
            yield ("-o", word[2:]) if word.startswith("-o") else (word,)


def _subject(option: tuple[str, ...]) -> tuple[str, ...]:
    """What two options share if one must replace the other."""
    if option[0] == "--column":
        return "--column", option[1].partition("=")[0].strip().lower()
    return option if option[0] in ("--join", "--keep", "--where", "--redshift-where") else option[:1]


def suggested_command(arguments: Sequence[str], question: Question) -> list[str]:
    command, answer = arguments[0], list(_grouped(question.answer))
    given = list(_grouped(arguments[1:]))
    if ("--links", "halo") not in given and ("--links",) in map(_subject, given):  # only --masses has to go
        answer = [option for option in answer if option[0] != "--links"]
    replaced = {*map(_subject, answer), *question.without}
    replaced |= {("--min-probability",)} if ("--links",) in replaced else set()
    kept = [option for option in given if _subject(option) not in replaced]
    if command == "survey" and ("--links",) in map(_subject, answer):  # of which it has no choice
        folder = next(option[1] for option in reversed(kept) if option[0] in _OUTPUT).rstrip("/")
        command, kept = "run", [option for option in kept if option[0] not in _OUTPUT]
        answer += [(f"--{table}", f"{folder}/{table}.fits") for table in ("members", "groups")]
    return ["dmcl", command, *(word for option in kept + answer for word in option)]
