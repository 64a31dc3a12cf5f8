"""A network under a schedule. The drift of its mean rates is not its own, so only the edge of a cut is evidence."""

from optq.markov.reductions.unbounded.network import Network
from optq.markov.reductions.unbounded.reader import Counts
from optq.tracing.symbol import Number


class ScheduledNetwork(Network):
    def stability(self) -> None:
        return None

    def drains_beyond(self, caps: Counts) -> list[Number]:
        return []
