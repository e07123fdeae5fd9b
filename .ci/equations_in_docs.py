"""Shows the equation that a class declares under its first line in the API reference."""

import ast
import re

import griffe


class Equations(griffe.Extension):
    def on_class_members(self, *, cls, **_):
        declared = cls.members.get("equation")
        if declared and "class-attribute" in declared.labels and cls.docstring:
            lines = re.sub(r"; (?![^()]*\))", "\n", ast.literal_eval(str(declared.value)))
            first, _, rest = cls.docstring.value.partition("\n\n")
            cls.docstring.value = f"{first}\n\n```text\n{lines}\n```\n\n{rest}"
