"""Chooses the channels of a stream as it goes."""

from collections.abc import Callable
from typing import Literal

from rtbss.dsp.arrays import Audio
from rtbss.separation.microphones.choice import Choice, Fault
from rtbss.separation.microphones.monitor import FaultMonitor
from rtbss.separation.microphones.strangers import Strangers
from rtbss.separation.settings import Settings

_WAIT_S = 2.5  # before the user is told of a channel that is still zeros
_AN_ARRAY = 3  # close microphones. Two may be clipped to people who sit side by side.


class Watch:
    """With a `choice`, as from `find_usable`, it keeps to that."""

    def __init__(
        self,
        settings: Settings,
        tell: Callable[[Literal["note", "warning"], str], None],
        choice: Choice | None = None,
    ) -> None:
        self.choice = choice or Choice.without({}, settings)
        self._settings, self._tell = settings, tell
        # They are left out from the first period on, as the method starts with every channel.
        self._told = {} if choice else _told_faults(settings)
        self._monitor = None if choice else FaultMonitor.of(settings, self._told, wary=True)
        self._unheard = list(range(settings.channels))
        self._waited = 0  # frames since any channel first had sound
        self._named: set[tuple[int, str]] = set()
        self._strangers = Strangers(settings.rate, settings.channels)
        self._seeks_calls = settings.method == "auto" and settings.reference != "all" and not choice
        self._apart: dict[int, Fault] = {}

    @property
    def calls(self) -> list[int]:
        """The channels that hold a call and need an output of their own. It only grows."""
        if not self._seeks_calls or self._settings.reference == "nearest":
            return []
        told = [channel for channel, role in self._settings.told.items() if role == "call"]
        return told + [c for c in self._strangers.calls if c not in self._settings.told]

    def changes(self, audio: Audio) -> bool:
        """Take one period, and say whether the channels in use have changed."""
        if self._monitor is None:
            return False
        show = self._strangers.update if self._seeks_calls else None
        changes, unheard = self._monitor.update(audio, show), self._unheard
        self._unheard = [c for c in unheard if not audio[:, c].any()]
        self._mention_waiting(len(audio))
        self._monitor.elsewhere = self._strangers.unplaced
        self._mention_calls()
        apart, self._apart = self._apart, self._find_apart()
        if (
            not changes
            and self._apart == apart
            and self._unheard == unheard
            and self._told.keys() <= self.choice.faults.keys()
        ):
            return False
        # A channel that has only ever been zeros waits, unnamed, so that it is not the reference.
        self._monitor.clear(c for c in unheard if c not in self._unheard)
        waiting = dict.fromkeys(self._unheard, Fault("silent"))
        before = self.choice
        faults = {c: fault for c, fault in self._monitor.faults.items() if c not in self.calls}
        self.choice = Choice.without(self._apart | waiting | faults | self._told, self._settings)
        for channel in sorted(set(self.choice.used) - set(before.used)):
            if (channel, before.faults[channel].kind) in self._named:
                self._tell("note", f"Now {self._settings.name_channel(channel)} is in use again.")
        new = {(c, fault.kind) for c, fault in faults.items()} - self._named
        self._named |= new
        if complaint := self.choice.complaint([c for c, _ in new], self._settings):
            self._tell("warning", complaint)
        return self.choice.used != before.used

    def _find_apart(self) -> dict[int, Fault]:
        """The calls, and what may prove to be one: its return would make the method start again."""
        if self._settings.reference == "nearest":
            return {}
        unplaced = {*self._strangers.unplaced} - {*self.choice.used, *self._settings.told}
        return dict.fromkeys([*unplaced, *self.calls], Fault("apart"))

    def _mention_calls(self) -> None:
        """With "nearest", an array's talkers take all the outputs."""
        if self._settings.reference == "nearest" and len(self._strangers.array) >= _AN_ARRAY:
            for channel in self._strangers.calls:
                if (channel, "call") not in self._named:
                    self._named.add((channel, "call"))
                    self._tell(
                        "warning",
                        f"There is a call on {self._settings.name_channel(channel)}, and the other "
                        "channels seem to be an array. To keep every voice, add --reference 0.",
                    )

    def _mention_waiting(self, frames: int) -> None:
        """Whether zeros are a fault takes long to tell, and meanwhile the user should know."""
        before = self._waited
        self._waited += frames * (len(self._unheard) < self._settings.channels)
        if before < _WAIT_S * self._settings.rate <= self._waited:
            for channel in self._unheard:
                if (
                    channel not in (*self.choice.used, *self._told)
                    and (channel, "silent") not in self._named
                ):
                    name = self._settings.name_channel(channel)
                    self._tell("note", f"So far {name} is silent. It is used once it has sound.")


def _told_faults(settings: Settings) -> dict[int, Fault]:
    """With "nearest", a call's track has an output like a microphone's, and so is kept."""
    kept = (
        ("array", "personal", "call") if settings.reference == "nearest" else ("array", "personal")
    )
    return {channel: Fault("apart") for channel, role in settings.told.items() if role not in kept}
