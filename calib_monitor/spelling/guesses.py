"""What is guessed of a file's spelling from all of its rows, though they come piece by piece."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

T = TypeVar("T")
#: Counts or sums by name, in the order in which they were first seen.
Evidence = Counter[str]


@dataclass(frozen=True)
class Guesses:
    """Each piece notes its evidence and goes by the best guess so far. If the evidence of all
    pieces then overturns a guess that was used, they are read once more."""

    #: By question, what the last reading of all pieces gave.
    answers: dict[str, Any] = field(default_factory=dict)
    #: That reading overturned nothing, so these pieces need give no evidence.
    final: bool = False
    _subject: str = ""
    _evidence: dict[str, Evidence] = field(default_factory=lambda: defaultdict(Counter))
    _rules: dict[str, Callable[[Evidence], Any]] = field(default_factory=dict)
    _used: list[tuple[str, Any]] = field(default_factory=list)

    def about(self, subject: str) -> Self:
        return replace(self, _subject=subject)

    def note(self, topic: str, evidence: Callable[[], Iterable[str]]) -> None:
        """`evidence` gives names to count, or a mapping from names to what they add."""
        question = f"{topic} {self._subject}"
        if not (self.final and question in self.answers):
            self._evidence[question].update(evidence())

    def guess(self, topic: str, rule: Callable[[Evidence], T]) -> T:
        question = f"{topic} {self._subject}"
        known = question in self.answers
        answer: T = self.answers[question] if known else rule(self._evidence[question])
        self._rules[question] = rule
        self._used.append((question, answer))
        return answer

    def anywhere(self, topic: str, here: Callable[[], object]) -> bool:
        """Whether something holds in any piece."""
        self.note(topic, lambda: {"found": bool(here())})
        return self.guess(topic, lambda evidence: evidence["found"] > 0)

    def reviewed(self) -> "Guesses":
        """For the next reading, once every piece has been through this one."""
        answers = {asked: rule(self._evidence[asked]) for asked, rule in self._rules.items()}
        return Guesses(answers, all(answers[asked] == used for asked, used in self._used))
