"""What a reader for a family of instruments can say. All of it is optional."""

import re
from typing import ClassVar

from ..block import Block
from ..cells import CellArray
from ..hints import Hints
from ..table import Table
from ..words import Terms


class Family:
    """What an instrument means but does not write.

    Attributes:
        signatures: Patterns for whole cells in plain form. All those of one signature must show.
        conventions: Terms that hold unless the file or a hint says otherwise.
    """

    name: ClassVar[str] = ""
    signatures: ClassVar[list[tuple[str, ...]]] = []
    conventions: ClassVar[Terms] = {}

    def is_shown_by(self, cells: str) -> bool:
        """Whether a sheet with these cells, one on each line, is of this family."""
        return any(
            all(re.search(f"^(?:{sign})$", cells, re.MULTILINE) for sign in signature)
            for signature in self.signatures
        )

    def blocks(self, sheet: CellArray, stem: str) -> list[Block]:
        """The samples, for a format that is no table."""
        return []

    def tables(self, sheet: CellArray, hints: Hints) -> list[Table]:
        """The tables to choose from, where not all that the sheet holds will do."""
        return []

    def amend(self, block: Block) -> Block:
        """Correct what the general rules make of a block."""
        return block
