"""What optq raises, and the helpers that make its messages name a place, a value and a remedy."""

import difflib
import re
import sysconfig
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, cast

MAX_SUGGESTED = 40
MAX_QUOTED = 120  # characters


class OptqError(Exception):
    """The base of every error that optq raises on purpose. `exit_status` is the command line's for that error.

    Example:
        >>> try:
        ...     optq.load_study("missing.toml")
        ... except optq.OptqError as error:
        ...     print(type(error).__name__, error.exit_status)
        InputError 2
    """

    exit_status = 1


class Mistake(NamedTuple):
    key: str
    text: str

    def __str__(self) -> str:
        return f"{self.key}: {self.text}" if self.key else self.text


class InputError(OptqError, ValueError):
    """One or more mistakes in a study, a model or an argument. `mistakes` lists them, each with a `key` and a `text`.

    Args:
        text: What is wrong and how to mend it; or several mistakes.
        key: The name of the input at fault.

    Example:
        >>> try:
        ...     optq.Time.of("exponential", mean=-1)
        ... except optq.InputError as error:
        ...     print(error.mistakes[0].key)
        mean
    """

    exit_status = 2

    def __init__(self, text: str | Iterable[Mistake], key: str = "") -> None:
        self.mistakes = [Mistake(key, text)] if isinstance(text, str) else list(dict.fromkeys(text))
        super().__init__(self.mistakes)

    def __str__(self) -> str:
        return "\n".join(map(str, self.mistakes))

    def under(self, key: str) -> "InputError":
        return InputError(Mistake(".".join(filter(None, (key, m.key))), m.text) for m in self.mistakes)


class UnstableError(OptqError):
    """The design has no steady state. A model of your own raises it to say so.

    Args:
        text: The message.
        excess: How far the design is from stable, such as its utilisation less 1. It leads a search back.

    Example:
        >>> def mm1(service_rate, arrival_rate=4):
        ...     if service_rate <= arrival_rate:
        ...         raise optq.UnstableError(excess=arrival_rate / service_rate - 1)
        ...     return {"mean_system": arrival_rate / (service_rate - arrival_rate)}
        >>> optq.Problem(mm1, {"service_rate": (1, 20)}, "mean_system")([[3], [5]])
        array([inf,  4.])
    """

    exit_status = 3

    def __init__(self, text: str = "The queue is unstable.", excess: float = 1.0) -> None:
        super().__init__(text)
        self.excess = excess


class InfeasibleError(OptqError):
    """No design that was tried meets the constraints.

    Args:
        text: The message.
        nearest: The result that came closest to meeting them.

    Example:
        >>> problem = optq.Problem(lambda: {}, {"crew": (1, 4)}, "crew", constraints={"cover": "crew >= 5"})
        >>> try:
        ...     optq.minimize(problem)
        ... except optq.InfeasibleError as error:
        ...     print(error.nearest.variables)
        {'crew': 4.0}
    """

    exit_status = 3

    def __init__(self, text: str, nearest: Any = None) -> None:
        super().__init__(text)
        self.nearest = nearest


class AccuracyError(OptqError):
    """A numerical method could not reach its stated accuracy, so there is no number to give.

    A model of your own raises it where its own method fails.

    Example:
        >>> def series(load):
        ...     if load**100 > 1e-12:
        ...         raise optq.AccuracyError("100 terms are too few at this load.")
        ...     return {"total": sum(load**n for n in range(100))}
        >>> optq.Problem(series, {"load": (0, 1)}, "total").solve({"load": 0.99})
        Traceback (most recent call last):
        optq.errors.AccuracyError: 100 terms are too few at this load.
    """

    exit_status = 3


class Notice(UserWarning):
    """The category of optq's warnings: what you should know about an answer that is still right.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always", category=optq.Notice) as notices:
        ...     life = optq.fit([120, 340, 90])
        >>> print(notices[-1].message)
        With only 3 failures, the estimates are rough ...
    """


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_silenced = ContextVar("silenced", default=False)


def notice(text: str) -> None:
    if _silenced.get():
        return
    if (collected := _collected.get()) is not None:
        collected.append(text)
    else:
        warnings.warn(text, Notice, stacklevel=2)


@contextmanager
def collecting_notices() -> Iterator[list[str]]:
    """Gathers this thread's notices in place of giving them, so that a worker can send them home."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def without_notices() -> Iterator[None]:
    """For work on designs or problems that the user did not ask about. Other threads keep their notices."""
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)


@contextmanager
def ignoring_warnings(message: str = "", module: str = "") -> Iterator[None]:
    """Hides a library's warnings whose text and module begin with these patterns.

    It adds one filter and takes that one out again. `warnings.catch_warnings` puts back all filters as they were,
    which in threads can bring back another thread's for good.
    """
    entry = ("ignore", re.compile(message), Warning, re.compile(module), 0)
    filters = cast(list[Any], warnings.filters)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # the filters have been reset meanwhile
            filters.remove(entry)


class Mistakes(list[Mistake]):
    """Gathers input errors, so that the user sees all of them at once."""

    def add(self, key: str, text: str) -> None:
        self.append(Mistake(key, text))

    @contextmanager
    def at(self, key: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.extend(error.under(key).mistakes)

    def raise_any(self) -> None:
        if self:
            raise InputError(self)


@contextmanager
def at_key(key: str) -> Iterator[None]:
    try:
        yield
    except AccuracyError:  # a model that is too large is also an InputError, but no mistake in this key
        raise
    except InputError as error:
        raise error.under(key) from None


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    by_lower = {word.lower(): word for word in known}
    if close := difflib.get_close_matches(str(name).lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[close[0]]}'?"
    words = list(by_lower.values())
    if not words:
        return "Remove it."
    if len(words) > MAX_SUGGESTED:
        words = [*words[:MAX_SUGGESTED], "…"]
    return f"Choose from: {', '.join(words)}."


def shown(value: object) -> str:
    """A value as a message quotes it."""
    text = f"{value:.10g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= MAX_QUOTED else text[: MAX_QUOTED - 3] + "…"


def place_of(error: BaseException) -> str:
    """The last line of the user's own code that led to an error."""
    libraries = (str(Path(__file__).parent), sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<frozen")
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not f.filename.startswith(libraries) and not f.filename.endswith(".pyx")]
    if not own:
        return ""
    place = f"{Path(own[-1].filename).name}, line {own[-1].lineno}"
    return f"{place} (`{own[-1].line}`)" if own[-1].line else place


def in_user_code(error: BaseException, doing: str) -> Exception:
    """An exception from the user's own code, retold with its file and line."""
    if isinstance(error, OptqError | MemoryError):
        return error
    text = f"{doing} raised {type(error).__name__}: {error}"
    place = place_of(error)
    return InputError(f"{text}, at {place}." if place else f"{text}.")


@contextmanager
def user_code(doing: str) -> Iterator[None]:
    try:
        yield
    except (OptqError, MemoryError):
        raise
    except Exception as error:
        raise in_user_code(error, doing) from error
