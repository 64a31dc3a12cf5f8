"""Picks the solver for a model that defines `level`."""

from typing import TYPE_CHECKING, Any

from optq.markov.reductions.unbounded.counts import survey
from optq.markov.reductions.unbounded.queue import InfiniteQueue
from optq.markov.reductions.unbounded.reader import Reader

if TYPE_CHECKING:
    from optq.markov.reductions.unbounded.network import Network


def choose_method(model: Any, start: Any) -> "InfiniteQueue | Network":
    found = survey(Reader(model), start)
    if len(found.counts) == 1:
        return InfiniteQueue(model, start, found.counts[0].path)
    if found.counts or found.dimension > 1:
        from optq.markov.reductions.unbounded.network import Network  # it needs SciPy, which is slow to import

        return Network(model, start, found)
    return InfiniteQueue(model, start)
