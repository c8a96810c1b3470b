"""Separates the microphones of one or several sound devices, and watches that they are there."""

import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rtbss.audio.devices.binding import DeviceLost
from rtbss.audio.devices.catalogue import Device, find, find_again, list_devices
from rtbss.audio.devices.portaudio import PortAudio
from rtbss.errors import RtbssError
from rtbss.events import Event, Listener, announce
from rtbss.live.audio_thread.callback import make_callback
from rtbss.live.engine import Engine
from rtbss.live.scheduling import hasten
from rtbss.live.sessions.input_set import InputSet
from rtbss.live.sessions.input_stream import buffers_of
from rtbss.live.sessions.inputs import (
    check_rates,
    choose_inputs,
    name_channels,
    pick_columns,
    with_a_microphone_each,
)
from rtbss.live.sessions.routing import Routing
from rtbss.live.sessions.session import GONE_S, Session, frames_in
from rtbss.live.sessions.speakers import Speakers, output_rate
from rtbss.live.stall import POLL_S, Pace, Stall
from rtbss.live.threads.gaps import Gap
from rtbss.runs.journal import Journal
from rtbss.runs.results import Results
from rtbss.separation.request import MOST_SOURCES, Request

_SILENT_S = 3  # of zeros, after which the user is told
_RETRY_S = 0.5
_PACE_S = 10  # over which the pace of the input is measured
_SLOW, _HOPELESS = 0.7, 0.1  # shares of real time
_SILENCE = (
    "The input is pure silence. Check that it is not muted, and that this program may use the "
    "microphone (macOS and Windows: Settings, Privacy, Microphone)."
)
_FEEDBACK = (
    "The computer's own sound is an input. If --output plays on the same output, the sound goes "
    "round and round. Choose another output, or leave --output out."
)


class DeviceSession(Session):
    """Everything is checked when this is made, before any stream is opened.

    `unset` names the fields of `request` that the user has left alone. With several devices,
    "reference" and "sources" among them are set for a microphone each.
    """

    _eager = True  # whether it starts before the separation is compiled

    def __init__(
        self,
        routing: Routing,
        request: Request,
        *,
        unset: Collection[str] = (),
        folder: Path | None = None,
        seconds: float | None = None,
        force: bool = False,
        listener: Listener = announce,
    ) -> None:
        is_open_ended = len(routing.inputs) > 1 and "sources" in unset
        super().__init__(routing, MOST_SOURCES if is_open_ended else request.streams)
        with PortAudio() as portaudio:
            devices = list_devices(portaudio)
            inputs = self.inputs = choose_inputs(devices, routing, request)
            output = None if routing.speakers is None else find(devices, routing.speakers, "output")
            columns = pick_columns(inputs, request.mics)
            if len(inputs) > 1:
                request = with_a_microphone_each(request, len(columns), unset)
                self._sources = request.streams
                self.select(self.selection)  # which must be among them
            settings = request.settings(
                inputs[0].rate, len(columns), name_channels(inputs, columns)
            )
            check_rates(portaudio, inputs)
        self.request, self.output = request, output
        frames, results, journal = frames_in(seconds, settings.rate), None, Journal(listener)
        if folder:
            results = Results(
                folder, settings, command="live", microphones=True, force=force, listener=journal
            )
        if output and any(each.device.is_monitor for each in inputs):
            journal(Event(0.0, "warning", _FEEDBACK))
        self.engine = Engine(
            settings, journal, columns=columns, frames=frames, results=results, eager=self._eager
        )
        if not self.input.flags_overflows:
            self.engine.meter.expect_no_flags()
        make_callback(self.engine.capture, 0, None)  # compiles
        self._portaudio: PortAudio | None = None
        self._open_inputs: InputSet | None = None
        self._was_slow = False
        self.buffers_s: list[float] = []  # the first input's, then any output's; 0 if unknown
        self._apart: Speakers | None = None  # if they have a stream of their own

    @property
    def input(self) -> Device:
        """The first, which keeps the time."""
        return self.inputs[0].device

    def _open(self) -> None:
        portaudio = self._portaudio = PortAudio()
        self._find_again(list_devices(portaudio))
        output_buffers_s = self._open_speakers(portaudio)
        inputs = self._open_inputs = InputSet(
            portaudio, self.engine, self.routing, self._lose_speakers
        )
        inputs.open(self.inputs, None if self._apart else self._speakers)
        self.buffers_s = inputs.streams[0].buffers_s + output_buffers_s
        self.engine.details["devices"] = {
            "input": self.input.name,
            "output": self.output and self.output.name,
            "system": self.input.system,
            "channels": sum(each.channels for each in self.inputs),
            "block": self.routing.block,
            "inputs": [
                {
                    "name": i.device.name,
                    "system": i.device.system,
                    "channels": i.channels,
                    "rate": i.rate,
                }
                for i in self.inputs
            ],
        }

    def _find_again(self, devices: list[Device]) -> None:
        for n, each in enumerate(self.inputs):
            taken = [earlier.device for earlier in self.inputs[:n]]
            self.inputs[n] = replace(each, device=find_again(devices, each.device, "input", taken))
        self.output = self.output and find_again(devices, self.output, "output")

    def _open_speakers(self, portaudio: PortAudio) -> list[float]:
        """Gives the buffer of their stream, unless they can share the first input's."""
        output, settings, self._apart = self.output, self.engine.settings, None
        if not output:
            return []
        rate = output_rate(portaudio, output, settings.sources, settings.rate)
        together = self.input.shares_clock(output) and rate == settings.rate
        if len(self.inputs) > 1 and output != self.input:
            together = False  # so that they outlast the first input
        self._speakers = Speakers(
            self.engine, output, self.selection, rate=rate, steered=not together
        )
        if together:
            return []
        self._apart = self._speakers
        return buffers_of(self._speakers.open(portaudio, self._block, "low"))

    def _run(self) -> None:
        assert self._open_inputs
        self._open_inputs.start()
        if self.virtual:
            self.virtual.start()
        while True:
            try:
                return self._watch()
            except DeviceLost as loss:
                if not self.routing.reconnect:
                    self._mute()
                    time.sleep(_RETRY_S)  # its server may be ending too: see `_is_awaited_on_jack`
                    raise DeviceLost(f"{loss} To wait for it instead, add --reconnect.") from None
                self.engine.warn(f"{loss} Waiting for it to come back.")
            if not self._reconnect():
                return None

    def _mute(self) -> None:
        if self._open_inputs:
            self._open_inputs.mute()
        if self._portaudio:
            self._portaudio.mute()

    def _close(self) -> None:
        if self._open_inputs:
            self._open_inputs.close()
        if self._portaudio:
            self._portaudio.close()
        self._open_inputs = self._portaudio = None

    def _watch(self) -> None:
        engine, inputs = self.engine, self._open_inputs
        assert inputs
        played, pace, since, hinted = Stall(), Pace(_PACE_S, engine.seconds), engine.position, False
        hastened = {0}
        while self._go_on():
            for thread in self._audio_threads(inputs) - hastened:
                hasten(thread)
                hastened.add(thread)
            inputs.watch()
            if (share := pace.share(engine.seconds)) is not None:
                self._check_pace(share)
            if self._apart and played.lasted(self._apart.blocks) > 1.5 * GONE_S:
                self._lose_speakers()
            if engine.recorder and engine.recorder.failure and not self.routing.is_heard:
                return
            quiet_frames = engine.position - max(engine.meter.last_sound, since)
            silent = quiet_frames > _SILENT_S * engine.settings.rate
            if silent and not hinted:
                engine.warn(_SILENCE)
            hinted = silent
            self._estimate_delay()

    def _audio_threads(self, inputs: InputSet) -> set[int]:
        """The ids of the threads that call the callbacks. It is 0 where that is not known."""
        callbacks = [stream.callback for stream in inputs.streams]
        if self._apart:
            callbacks.append(self._apart.callback)
        return {int(callback.thread[0]) for callback in callbacks}

    def _lose_speakers(self) -> None:
        assert self.output
        self._lose_output(f'"{self.output.name}" has gone.')
        self._apart = None

    def _check_pace(self, share: float) -> None:
        """A server that waits for a stuck client gives a trickle, which would never end the run."""
        trickle = f'"{self.input.name}" gives only {share:.0%} of the audio that it should.'
        if share < _HOPELESS:
            raise DeviceLost(f"{trickle} Another program may be holding its sound server up.")
        if share < _SLOW and not self._was_slow:
            self.engine.warn(f"{trickle} Close other programs, or restart its sound server.")
        self._was_slow = share < _SLOW

    def _estimate_delay(self) -> None:
        engine = self.engine
        block = int(engine.recent.block[0])
        between = self._apart.delay_s if self._apart else 0
        if self.virtual and not self.output:
            between = self.virtual.delay_s
        buffers = max(sum(self.buffers_s) + between, block / engine.settings.rate)
        self.delay_s = engine.delay_s + buffers
        engine.details["delay_ms"] = round(1000 * self.delay_s, 1)

    def _reconnect(self) -> bool:
        """Feed silence by the clock until the devices open again. False if the run ends first."""
        engine = self.engine
        self._mute()
        if not engine.position:
            engine.recent.origin[0] = time.perf_counter()
        origin = float(engine.recent.origin[0])
        while True:
            going_on = self._go_on(_RETRY_S)
            self._fill(origin)
            if not going_on or engine.ended:
                return False
            if not self._is_awaited_on_jack() and self._resume(origin):
                return True
            self._mute()

    def _resume(self, origin: float) -> bool:
        """Open the devices again. True if audio comes."""
        engine = self.engine
        self._close()
        with suppress(RtbssError):
            self._open()
            self._fill(origin)
            resumed = engine.position
            assert self._open_inputs
            self._open_inputs.start()
            for _ in range(round(GONE_S / POLL_S)):
                if self._go_on() and engine.position > resumed:
                    starting = max(self._missing(origin), 0)
                    engine.meter.add_gap(Gap(resumed, starting))
                    engine.reconnections += 1
                    for player in engine.players:
                        player.drift.distance[0] = 0  # it grew on silence, fed in bursts
                    engine.note("The device is back.")
                    return True
        return False

    def _missing(self, origin: float) -> int:
        """Frames by which the input is behind a clock that began at `origin`."""
        due = int((time.perf_counter() - origin) * self.engine.settings.rate)
        return due - self.engine.position

    def _fill(self, origin: float) -> None:
        engine = self.engine
        while (
            frames := min(self._missing(origin), engine.settings.rate)
        ) > 64 and not engine.ended:
            before = engine.position
            engine.feed(engine.silence(frames))
            engine.filled += engine.position - before

    def _is_awaited_on_jack(self) -> bool:
        """Whether a JACK server is up, but lacks a device. Then there is no need to close and open
        PortAudio, which aborts the process if the server ends while it closes."""
        devices = [*(each.device for each in self.inputs), self.output]
        names = [device.name for device in devices if device and device.is_on_jack]
        return bool(self._portaudio and any(map(self._portaudio.jack_awaits, names)))
