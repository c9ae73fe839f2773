"""The checkpoint and the cluster of one command, which all its analyses share."""

import threading
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spn.runs.checkpoint import Checkpoint
    from spn.runs.cluster import Cluster
    from spn.runs.journal import Journal


@dataclass(frozen=True)
class Session:
    """`journal` belongs to the task in hand. `cancelled` passes Ctrl-C on to other threads."""

    checkpoint: "Checkpoint | None" = None
    cluster: "Cluster | None" = None
    journal: "Journal | None" = None
    cancelled: threading.Event = field(default_factory=threading.Event)

    def tend(self) -> None:
        """Called many times a second while streams run."""
        if self.cancelled.is_set():
            raise KeyboardInterrupt
        if self.checkpoint:
            self.checkpoint.save_if_due()
