"""What a trace keeps of the log that it was read from."""

from dataclasses import dataclass, field

from pytest_adsearch.signals.time_names import signal_name


@dataclass(frozen=True)
class Reading:
    """`notes` are what a user should know about how the log was read.

    `aliases` leads from other spellings of a signal, such as its exact heading, to its key. `starts` has the first
    sample with a logged value, for each signal that starts after the trace does. Before it, the first value stands in.
    `held_over` has the log's first and last time, if each signal keeps its value until its next sample.
    """

    notes: tuple[str, ...] = ()
    aliases: dict[str, str] = field(default_factory=dict)
    starts: dict[str, int] = field(default_factory=dict)
    held_over: tuple[float, float] | None = None

    def start(self, name: str) -> int:
        return self.starts.get(name, self.starts.get(self.key(name) or "", 0))

    def key(self, name: str) -> str | None:
        if not self.aliases or not isinstance(name, str):
            return None
        return self.aliases.get(name) or self.aliases.get(signal_name(name))


NOT_READ = Reading()
