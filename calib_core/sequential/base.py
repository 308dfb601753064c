"""What all sequential tests share: a frozen state, which each update replaces as a whole."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, Protocol, Self, TypeVar

from calib_core.sequential.settings import Settings
from calib_core.sequential.state import dump, load


class State(Protocol):
    @property
    def settings(self) -> Settings: ...

    @property
    def periods(self) -> int: ...


S = TypeVar("S", bound=State)


class SequentialTest(ABC, Generic[S]):
    """Each starts from keyword arguments, from `Settings` by `under`, or from its saved state."""

    #: Its name in a saved state.
    _kind: ClassVar[str]
    _state_type: type[S]
    _state: S

    @classmethod
    def _holding(cls, state: S) -> Self:
        test = cls.__new__(cls)
        test._state = state
        return test

    @property
    @abstractmethod
    def alarmed(self) -> bool: ...

    @property
    def periods(self) -> int:
        return self._state.periods

    def to_json(self) -> str:
        """All that is needed to continue, in a size that does not grow with the history."""
        return dump(self._kind, self._state)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        return cls._holding(load(cls._kind, text, cls._state_type))


class SingleTest(SequentialTest[S]):
    """A test of one null, with one figure for its evidence."""

    @property
    @abstractmethod
    def log_e(self) -> float: ...

    @property
    def log_threshold(self) -> float:
        """log(1/α)."""
        return self._state.settings.log_threshold

    def __repr__(self) -> str:
        return (
            f"{self._kind}({self._state.settings.family}, periods={self.periods}, "
            f"log_e={self.log_e:.3f}, alarmed={self.alarmed})"
        )
