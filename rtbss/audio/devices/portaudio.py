"""The only door to PortAudio. Every call is made on one thread, and has a time limit.

One thread, because PortAudio is not thread-safe, and on Windows opens devices only on the thread
that initialised it. A time limit, because it never returns from a sound server that has gone.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any, Self, TypeVar

import numpy as np

from rtbss.audio.devices.binding import Binding, DeviceLost
from rtbss.audio.devices.jack import JackObserver, is_jack
from rtbss.dsp.arrays import Array
from rtbss.errors import InputError

Result = TypeVar("Result")

_PATIENCE_S = 10  # for a call that may hang
_CLOSING_S = 1.5  # the same as a stream ends, when its server may be gone
_SLICE_S = 0.25  # waits are counted in these, so that being suspended does not use them up

_abandoned: list["PortAudio"] = []  # their callbacks may yet be called, so must stay alive


@dataclass(frozen=True)
class Callback:
    """The address of a C function, and its user data."""

    function: int
    data: Array
    gate: Array  # once this is set to 0, the function does nothing
    blocks: Array  # how often it has been called
    thread: Array  # the id of the thread that calls it, or 0 while that is unknown


class PortAudio:
    """One use of the library. It sees the devices that are there when it is made.

    While another is in use, it sees the same ones as that, unless it is `apart`.
    """

    def __init__(self, *, apart: bool = False) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[Any], Any], Future[Any]] | None] = SimpleQueue()
        self._binding: Binding | None = None
        self._streams: list[tuple[Any, Callback]] = []
        self._jack: JackObserver | None = None
        self._jack_devices: set[int] = set()
        self._usable = True
        threading.Thread(target=self._serve, name="rtbss portaudio", daemon=True).start()
        try:
            self._binding = self.call(lambda _: Binding(apart=apart))
            self.call(self._observe_jack)
        except BaseException:
            self._jobs.put(None)
            raise

    def call(self, job: Callable[[Any], Result], limit_s: float = _PATIENCE_S) -> Result:
        """`job(sounddevice)`. If it does not return in time, this use of PortAudio is over."""
        if self._usable:
            future: Future[Result] = Future()
            self._jobs.put((job, future))
            for _ in range(round(limit_s / _SLICE_S)):
                with suppress(TimeoutError):
                    return future.result(_SLICE_S)
            self._abandon()
        raise DeviceLost(
            "The sound system does not answer. Restart it, or plug the device in again."
        )

    def open(self, kind: str, callback: Callback, name: str, **parameters: Any) -> Any:
        """A float32 stream of `kind` "input", "output" or "duplex". Use it only within `call`."""
        binding, data = self._binding, callback.data.ctypes.data
        assert binding

        def job(sounddevice: Any) -> Any:
            try:
                return binding.open(kind, callback.function, data, **parameters)
            except sounddevice.PortAudioError as error:
                raise InputError(
                    f"Cannot open {name}: {error.args[0].partition(': ')[2]}. Another program may "
                    "hold it, or it may need another --rate, --channels or --block."
                ) from error

        stream = self.call(job)
        self._streams.append((stream, callback))
        return stream

    @property
    def jack_clock(self) -> tuple[int, int]:
        """The JACK server's `frame_clock`, or zeros if there is none."""
        return self._jack.frame_clock if self._jack else (0, 0)

    def jack_lacks(self, name: str) -> bool:
        """Whether a JACK server is known to be without that device."""
        jack = self._jack
        return jack is not None and not self.call(lambda _: jack.sees(name), _CLOSING_S)

    def jack_has_gone(self) -> bool:
        """Whether there was a JACK server, which no longer answers."""
        jack = self._jack
        return jack is not None and not self.call(lambda _: jack.is_answered(), _CLOSING_S)

    def jack_awaits(self, name: str) -> bool:
        """Whether a JACK server is known to be up, but without that device."""
        with suppress(DeviceLost):
            return self.jack_lacks(name) and not self.jack_has_gone()
        return False

    def start(self) -> None:
        """Start the streams, the last opened first."""

        def job(sounddevice: Any) -> None:
            try:
                for stream, _ in reversed(self._streams):
                    stream.start()
            except sounddevice.PortAudioError as error:
                raise DeviceLost(f"The sound device would not start: {error}.") from error

        self.call(job)

    def mute(self) -> None:
        """Make the callbacks do nothing from now on, without a word to any server."""
        for _, callback in self._streams:
            callback.gate[0] = 0

    def close_stream(self, stream: Any) -> None:
        """If that hangs, the other streams play on, but this use of PortAudio is over."""
        with suppress(DeviceLost):
            self.call(lambda _: stream.close(), _CLOSING_S)

    def close(self) -> None:
        """Close the streams and the library, or give up at the first step that hangs."""
        self.mute()  # a server that was only frozen may yet call them
        # A call for each step, so that one which returns late does not go on to the next.
        with suppress(DeviceLost):
            self._close_streams(on_jack=False)
            if self.jack_has_gone():
                self._abandon()  # PortAudio would abort the process: its issue 819
            else:
                self._close_streams(on_jack=True)
                if jack := self._jack:
                    self.call(lambda _: jack.close(), _CLOSING_S)
                if binding := self._binding:
                    self.call(lambda _: binding.end(), _CLOSING_S)
        self._usable = False
        self._jobs.put(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _observe_jack(self, sounddevice: Any) -> None:
        """PortAudio joins a JACK server if there is one, whichever devices are then used."""
        for system in sounddevice.query_hostapis():
            if is_jack(system["name"]):
                self._jack_devices = set(system["devices"])
                with suppress(OSError):
                    self._jack = JackObserver()

    def _close_streams(self, *, on_jack: bool) -> None:
        def job(_: Any) -> None:
            for stream, _ in self._streams:
                if bool(self._jack_devices.intersection(np.ravel(stream.device))) == on_jack:
                    stream.close()

        self.call(job, _CLOSING_S)

    def _abandon(self) -> None:
        self._usable = False
        _abandoned.append(self)
        if self._binding:
            self._binding.abandon()

    def _serve(self) -> None:
        while entry := self._jobs.get():
            job, future = entry
            try:
                future.set_result(job(self._binding and self._binding.sounddevice))
            except BaseException as error:
                future.set_exception(error)
