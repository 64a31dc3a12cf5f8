"""Keeps a library's side effects on logging and on the global random state from outliving its search."""

import logging
import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_GLOBALS = threading.RLock()  # a Dask worker runs several searches in one process


@contextmanager
def isolated(library: str, rng: np.random.Generator | None = None) -> Iterator[None]:
    """Silences the library's loggers and seeds the global generators from `rng`, then puts both back."""

    def loggers() -> dict[str, logging.Logger]:
        known = logging.root.manager.loggerDict.copy()
        return {n: log for n, log in known.items() if n.split(".")[0] == library and isinstance(log, logging.Logger)}

    with _GLOBALS:
        states, disabled = (random.getstate(), np.random.get_state()), logging.root.manager.disable
        before = {name: (log.level, log.handlers[:], log.propagate) for name, log in loggers().items()}
        logging.disable(logging.CRITICAL)
        if rng:
            random.seed(seed := int(rng.integers(2**32)))
            np.random.seed(seed)
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])
            for name, log in loggers().items():
                level, log.handlers, log.propagate = before.get(name, (logging.NOTSET, [], True))
                log.setLevel(level)
            logging.disable(disabled)
