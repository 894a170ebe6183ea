"""What a layer has to tell the user. Layers pass notes on by their type; only the verbs turn them into words."""

from dataclasses import dataclass

from ..algebra.types import Array
from .axes import AxisInfo


class TensormendWarning(UserWarning):
    """A result that deserves a second look: a run that did not converge, or a fill that is a guess."""

    _note: "Note | None" = None  # what it says, for the command to word in its own way


class KeywordError(ValueError):
    """Bad input, whose message names a keyword of the library. The command says the same with its flags."""

    def __init__(self, text: str, for_command: str = "") -> None:
        super().__init__(text)
        self.for_command = for_command

    @classmethod
    def about(cls, keyword: str, complaint: str) -> "KeywordError":
        """
        >>> KeywordError.about("kinds", "names 'x', which is not a variable").for_command
        "--kind names 'x', which is not a variable"
        """
        flag = "kind" if keyword == "kinds" else keyword.replace("_", "-")
        return cls(f"{keyword} {complaint}", f"--{flag} {complaint}")


class Note:
    """Its `str` is the text of a warning in the library."""

    def for_command(self) -> str:
        """The same for the command, whose advice names flags and not keywords."""
        return str(self)

    @property
    def kind(self) -> object:
        """Notes of one kind, as from several tiles, are said once."""
        return type(self)


@dataclass(frozen=True)
class Remark(Note):
    """A sentence that no layer needs to look into."""

    text: str

    @property
    def kind(self) -> object:
        return self.text

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Unconverged(Note):
    method: str
    limit: str
    iteration: int
    change: float
    tol: float

    def __str__(self) -> str:
        return self._worded(self.limit, "tol=")

    def for_command(self) -> str:
        return self._worded(f"--{self.limit.replace('_', '-')}", "--tol ")

    def _worded(self, limit: str, tol: str) -> str:
        reached = f"{self.method} did not converge: it reached {limit} in round {self.iteration}"
        if not self.tol:
            return f"{reached}; raise it for a better fit"
        return (
            f"{reached}, with a change of {self.change:.1e} against {tol}{self.tol:g}; raise {limit} for a better fit"
        )


@dataclass(frozen=True, eq=False)
class Guessed(Note):
    """Slices with no observed entry."""

    axis: AxisInfo
    index: Array
    source: str

    def __str__(self) -> str:
        verb = "is" if len(self.index) == 1 else "are"
        return f"{self.axis.slices(self.index)} {verb} empty (no observed entry), and got a guess from {self.source}"
