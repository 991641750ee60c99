"""docs/reference.md is made from the docstrings: `python -m tests.test_reference` writes it."""

import inspect
import re
from pathlib import Path

import finpop as fp

PAGE = Path(__file__).parent.parent / "docs" / "reference.md"
OPENING = """# Reference for the Python interface

Every name of `import finpop as fp`, from its docstring. [python.md](python.md) shows them in use.
"""


def entry(name):
    thing = getattr(fp, name)
    words = re.split(r"\n+Examples?:\n", inspect.getdoc(thing))[0]
    words = re.sub(r"\n {8}", " ", words)
    words = re.sub(r"(?m)^ {4}([\w, *]+): ", r"- `\1`: ", words)
    words = re.sub(r"(?m)^(Args|Attributes|Returns):\n", r"**\1**\n\n", words).replace("\n    ", "\n")
    call = ""
    if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception | str)):
        signature = inspect.signature(thing)
        bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
        call = f"`{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}`\n\n"
    return f"\n## {name}\n\n{call}{words}\n"


def reference():
    return OPENING + "".join(entry(name) for name in sorted(fp.__all__, key=str.lower) if not name.startswith("_"))


def test_the_reference_is_up_to_date():
    assert PAGE.read_text(encoding="utf-8") == reference(), "Run: python -m tests.test_reference"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
