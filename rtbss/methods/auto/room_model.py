"""How each talker sounds in this room. Streams and `separate` both learn it here."""

import numpy as np

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.jit.lanes import Lanes
from rtbss.dsp.stft import StreamingStft
from rtbss.methods.auto import spatial_prior, variances
from rtbss.methods.auto.assignment import Assignment
from rtbss.methods.auto.diarization.diarizer import Diarization, channels_tracked
from rtbss.methods.auto.diarization.tracker import SourceTracker, Track
from rtbss.methods.auto.frame_buffer import FrameBuffer, Snapshot
from rtbss.methods.auto.grid import Grid
from rtbss.methods.auto.labels import Label, Labeller, activity_prior, by_output
from rtbss.methods.auto.levels import Levels, noise_shares
from rtbss.methods.auto.spatial import SpatialModel

_SPLIT_ITERATIONS = 3  # in which a piece's shares are fitted to the model
_UNSURE = 6  # placings, after which a change of place is a move and not a correction
_HEARD = 0.05  # a share of a frame, from which its track's place there matters
_PLACING = 0.2  # shares summed over a period, from which a track tells its output's place


class RoomModel:
    def __init__(
        self, grid: Grid, channels: int, tracker: SourceTracker, assignment: Assignment, slots: int
    ) -> None:
        self._tracker = tracker
        self._grid, self._assignment, self._tracked = grid, assignment, channels_tracked(channels)
        self._stft = StreamingStft(channels, grid.size, grid.size // 2)
        self._labeller = Labeller()
        self._labels: list[Label] = [[] for _ in range(slots)]
        self._places: list[dict[Track, Array]] = [{} for _ in range(slots)]  # the delays then
        self._noise = np.zeros((slots, grid.bands), np.float32)
        self._without_prior: set[int] = set()
        self._model: SpatialModel | None = None
        self._priors = self._shares = np.zeros((0, slots, grid.bands), np.float32)
        self._delays = np.zeros((assignment.outputs, len(self._tracked) - 1), np.float32)
        self._polarity = np.ones(len(self._tracked) - 1, np.float32)
        self._placings = np.zeros(assignment.outputs, int)
        self._slot: int | None = None  # of the latest frame
        self.levels = Levels(grid)
        self.buffer = FrameBuffer(grid, channels, *self._delays.shape, slots)
        self.last_label: Label = []
        """Of the frame before the latest."""

    def update(self, audio: Audio, result: Diarization) -> None:
        """Take one period, which completes a frame."""
        self.last_label, label = self._labeller.label(result)
        if self._slot is not None:
            self._relabel(self._slot, self.last_label)
        self._place(result)
        spectra, shares = self._stft.push(audio), by_output(label, self._assignment)
        if not audio.any():
            self._slot = None
            return
        power = self.levels.power(spectra)[0]
        gain = self.levels.update(power, sum(shares))
        frame = self._grid.arrange(spectra * gain)
        self._slot = self.buffer.store(frame, power * gain * gain, np.array(shares), self._delays)
        self._labels[self._slot] = label
        self._places[self._slot] = dict(zip(result.tracks, result.delays, strict=True))
        self._noise[self._slot] = noise_shares(self.levels.noise, power)
        self._without_prior.add(self._slot)

    @property
    def taken(self) -> list[int]:
        return self._assignment.taken

    @property
    def now(self) -> Snapshot:
        return self.buffer.snapshot(self._delays)

    def _place(self, result: Diarization) -> None:
        """An output is where the track that last had it is."""
        self._polarity, claims = result.polarity, result.posteriors.shares.sum(axis=0).tolist()
        for claim, n in sorted(zip(claims, range(len(claims)), strict=True)):
            output = self._assignment.output(result.tracks[n])
            if output < len(self._delays) and (claim > _PLACING or not self._placings[output]):
                self._delays[output] = result.delays[n]
                self._placings[output] += 1
                if self._placings[output] <= _UNSURE:  # who has just been found was there before
                    self.buffer.delays[output] = result.delays[n, :, None]

    def reassign(self, assignment: Assignment, changed: set[int]) -> None:
        """Follow `assignment`, in which the outputs `changed` have gone to other places."""
        former, self._assignment = self._assignment, assignment
        for slot, label in enumerate(self._labels[: self.buffer.used]):
            had_outputs = [track for track, _ in label if former.output(track) < former.outputs]
            if any(former.output(track) != assignment.output(track) for track in had_outputs):
                self._place_again(slot, label)
            self._relabel(slot, label)
        self._placings[[n for n in changed if n not in former.taken]] = 0
        if changed and self._model is not None:
            kept = [None if n in changed else former.taken.index(n) for n in self.taken]
            self._model.recast(kept)
            self._without_prior = set(range(self.buffer.used))
            self._priors, self._shares = np.zeros((2, len(self.taken), *self._noise.shape), "f4")

    def _place_again(self, slot: int, label: Label) -> None:
        """In that frame, each output was where the loudest of its tracks was."""
        places = self._places[slot]
        for track, share in sorted(label, key=lambda pair: pair[1]):
            output = self._assignment.output(track)
            if share > _HEARD and track in places and output < len(self._delays):
                self.buffer.delays[output, :, slot] = places[track]

    def start_afresh(self) -> None:
        """Forget the model, but not the frames."""
        self._model = None

    @property
    def is_modelled(self) -> bool:
        return self._model is not None

    def refine(self, snapshot: Snapshot, iterations: int, references: int) -> tuple[Lanes, Array]:
        """Fit the model to `snapshot`. Gives the voices in `buffer`'s frames, and their weights."""
        buffer, frames, used = self.buffer, self.buffer.frames, self.buffer.used
        if self._model is None:
            self._model = SpatialModel(frames, used, len(self.taken) + 1)
            self._without_prior = set(range(used))
            self._priors, self._shares = np.zeros((2, len(self.taken), *self._noise.shape), "f4")
        if slots := sorted(self._without_prior):
            prior = self._spatial_prior(frames, np.array(slots), buffer.delays[..., slots])
            self._priors[:, slots] = self._shares[:, slots] = prior
            self._without_prior.clear()
        allowed = activity_prior(buffer.shares[:, :used], self.taken)
        weights, importance = buffer.weights(snapshot, self.taken), self.levels.importance()
        for left in reversed(range(iterations)):
            assumed = variances.expected(
                self._shares, self._priors, importance, allowed, self._noise
            )
            self._model.adapt(frames, assumed, weights)
            wanted = 0 if left else references
            voices, self._shares[:, :used] = self._model.estimate(frames, assumed, wanted)
        return voices, weights

    def split(
        self, spectra: Array, labelled: Array, delays: Array, noise: Array, references: int
    ) -> Array:
        """The voices in any `spectra` from around the moment that `refine` was last given.

        `labelled` and `delays` are as in `buffer`, and `noise` as in `levels`.
        """
        assert self._model is not None
        power, importance = self.levels.power(spectra), self.levels.importance()
        scale, noise = np.float32(np.sqrt(power.mean(dtype=float))), noise_shares(noise, power)
        frames = self._grid.arrange(spectra / scale)
        allowed = activity_prior(labelled, self.taken)
        prior = measured = self._spatial_prior(frames, np.arange(len(spectra)), delays)
        for _ in range(_SPLIT_ITERATIONS):
            assumed = variances.expected(measured, prior, importance, allowed, noise)
            _, measured = self._model.estimate(frames, assumed, 0)
        variances.sharpen(assumed, measured)
        return self._grid.restore(self._model.estimate(frames, assumed, references)[0]) * scale

    def _relabel(self, slot: int, label: Label) -> None:
        self._labels[slot], self.buffer.shares[:, slot] = label, by_output(label, self._assignment)

    def _spatial_prior(self, frames: Lanes, slots: Array, delays: Array) -> Array:
        by_delay = spatial_prior.by_delay(
            self._grid, frames, slots, self._tracked, delays[self.taken], self._polarity
        )
        # An output whose tracks have all been dropped has the candidate's model.
        outputs = [self._assignment.output(track) for track in self._tracker.tracks]
        rows = [[k for k, output in enumerate(outputs) if output == n] or [0] for n in self.taken]
        by_covariance = spatial_prior.by_covariance(
            frames, slots, self._tracked, self._tracker.models, rows
        )
        return spatial_prior.as_shares(by_delay + by_covariance)
