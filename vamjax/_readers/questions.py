"""What a file leaves open, and the search through every answer to it."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from .._core.errors import InputError
from .hints import Answer, Hints, ask

Result = TypeVar("Result")


class Question(InputError):
    """A step cannot go on until it has one of `answers`.

    If all answers but one lead to errors, that one is taken, unless the question `needs_proof`.
    """

    def __init__(self, doubt: str, answers: Sequence[Answer], needs_proof: bool = False) -> None:
        self.doubt, self.answers, self.needs_proof = doubt, answers, needs_proof
        names = dict.fromkeys(name for answer in answers for name in answer)
        remedy = f"Give {' and '.join(map(ask, names))}" if names else "Delete all but one of them"
        super().__init__(f"{doubt}. {remedy}.")

    @classmethod
    def about(
        cls, hint: str, values: Iterable[str], doubt: str, needs_proof: bool = False
    ) -> "Question":
        return cls(doubt, [{hint: value} for value in values], needs_proof)


class UnprovenSizes(Question):
    """Some numbers could be the sizes, but the file may as well have none."""


@dataclasses.dataclass(frozen=True)
class Branch:
    """The user's hints, and the answers that have been tried on top of them."""

    hints: Hints
    answers: Answer = dataclasses.field(default_factory=dict)
    questions: tuple[Question, ...] = ()

    def answered(self, answer: Answer, *questions: Question) -> "Branch":
        hints = Hints.checked(self.hints.given() | answer)
        return Branch(hints, self.answers | answer, self.questions + questions)


@dataclasses.dataclass
class AnswerSearch:
    """Runs steps under every answer to their questions, and keeps the errors of dead ends."""

    errors: list[tuple[Branch, InputError]] = dataclasses.field(default_factory=list)
    finished: list[Branch] = dataclasses.field(default_factory=list)

    def failure(self) -> InputError:
        """Why no reading is left. A fault in what may be no sizes is not the first thing to say."""
        branch, error = self.errors[0]
        doubts = [q.doubt for q in branch.questions if isinstance(q, UnprovenSizes)]
        return InputError(f"{doubts[0]}. If they are: {error}") if doubts else error

    def branches(
        self, step: Callable[[Hints], Result], branch: Branch
    ) -> Iterator[tuple[Branch, Result]]:
        try:
            result = step(branch.hints)
        except Question as question:
            given = branch.hints.given()
            # An answer must add a hint, or the question would come back for ever.
            answers = [answer for answer in question.answers if answer.keys() - given.keys()]
            if not answers:
                self.errors.append((branch, question))
            for answer in answers:
                yield from self.branches(step, branch.answered(answer, question))
        except InputError as error:
            self.errors.append((branch, error))
        else:
            yield branch, result
