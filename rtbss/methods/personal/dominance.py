"""What the microphones tell before any transfer function is known: noise, mutes, and who leads.

The noise is a low quantile of each band's recent power. Unlike minimum statistics, that is not
dragged to zero by a moment's dropout. A frame's dominant microphone has the highest level, less its
gain, plus a bonus for the fit of its owner's delay.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtbss.dsp.arrays import Array
from rtbss.dsp.noise_floor import low_quantile
from rtbss.methods.personal.bands import voice_power
from rtbss.methods.personal.ownership import Ownership
from rtbss.methods.personal.steering import Fits

_NOISE_FRAMES = 384  # whose quietest twentieth is noise
_MUTED, _SILENCE = 0.1, 1e-17  # of the noise's power, and the power of zeros
_FLOOR_DECAY = 0.996  # in a frame, 0.5 dB a second. Slower would take a quieter room for a mute.
# After a mute, the noise is the least of so many frames, 3 s, times this bias.
_UNMUTED_FRAMES, _MINIMUM_BIAS = 96, 1.5
_USUAL_FRAMES = 2_000  # of an owner's speech, about a minute, over which its power is averaged
_ARRIVAL_DB = 15  # the lead that a perfect fit of an owner's delay is worth
_TELLING = 0.25  # a fit that other sounds do not reach
_NEAR = 0.5  # of an owner's speech power, which no bystander reaches in their microphone
_LOUD = 10  # times the noise
_CLEAR_DB = (0.7, 15)  # the least and most lead that is asked of a lone voice
_LEAD_FRAMES = 200  # whose upper quartile is a microphone's usual lead
_EXCESS_DB = 2  # over an owner's usual bleed, from which a microphone holds a second voice
_DYING_DB, _DYING_FRAMES = 8, 6  # reverberation, once a voice stops, favours any microphone


class Dominance:
    """Takes the power in (frames, microphones, bands). Each last frame comes again as the first."""

    def __init__(self, microphones: int, bands: int) -> None:
        self.noise = np.zeros((microphones, bands), np.float32)
        self.speech_power = np.zeros(microphones)
        """The power of each owner's speech, or 0 if they have not been heard."""
        self.dominant = np.zeros((0, microphones), bool)
        """In each frame the microphone that the sound belongs to, if it has more than noise."""
        self.alone = self.dominant
        """The same for all frames but the last, where the lead is that of its owner's voice."""
        self.bystander: Array = np.zeros(1, bool)
        """(frames,): whether the last voice to be told was of someone without a microphone."""
        self.muted = self.dominant
        """(frames, microphones): where a microphone lacks even its noise."""
        self._floor = np.zeros(microphones)  # the noise's power, which falls only slowly
        self._led = np.zeros(microphones)
        self._leads = [np.zeros(0)] * microphones
        self._excesses = [np.zeros(_LEAD_FRAMES)] * microphones
        self._recent = np.zeros((0, microphones, bands), np.float32)
        self._highest = np.full(_DYING_FRAMES + 1, -np.inf)

    @property
    def audible(self) -> Array:
        """The least power that stands out from each microphone's noise."""
        return _LOUD * voice_power(self.noise)

    def update(self, bands: Array, fits: Fits, ownership: Ownership) -> None:
        self._recent = np.concatenate([self._recent[-_NOISE_FRAMES:], bands[1:]])
        self._follow_noise(low_quantile(self._recent, 20), len(bands) - 1)
        self.muted = voice_power(bands) < np.maximum(_MUTED * self._floor, _SILENCE)

        trimmed = bands * 10 ** (-ownership.gains_db[:, None] / 10)
        weights = trimmed.sum(axis=1, keepdims=True) ** 0.3
        levels = 10 * (weights * np.log10(trimmed)).sum(axis=2) / weights.sum(axis=2)
        loudest = levels.max(axis=1)
        self._follow_bystanders(levels, voice_power(bands), fits, ownership)
        scores = levels + _ARRIVAL_DB * fits.owners
        second, first = np.sort(scores)[:, -2:].T
        power = voice_power(bands)
        self.dominant = (scores == first[:, None]) & (power > self.audible)

        self._highest = np.r_[self._highest[-_DYING_FRAMES - 1 : -1], loudest]
        lately = sliding_window_view(self._highest, _DYING_FRAMES + 1).max(axis=1)
        fresh = self.dominant & ((loudest > lately - _DYING_DB) & ~self.bystander)[:, None]
        contested = (~self.muted).sum(axis=1) > 1
        self.alone = self._clear(fresh[:-1], np.where(contested, first - second, np.inf)[:-1])
        self._drop_overlaps(levels[:-1] + ownership.gains_db, ownership)
        self._led = np.minimum(self._led, _USUAL_FRAMES) + self.alone.sum(axis=0)
        change = ((power[:-1] - self.speech_power) * self.alone).sum(axis=0)
        self.speech_power += change / np.maximum(self._led, 1)

    def _follow_bystanders(
        self, levels: Array, power: Array, fits: Fits, ownership: Ownership
    ) -> None:
        """A headset's bleed is too faint to give its owner's delay, so levels speak for owners."""
        second, first = np.sort(levels)[:, -2:].T
        is_near = (power > _NEAR * self.speech_power) & (self.speech_power > 0)
        by_level = is_near.any(axis=1) | (first - second > ownership.owners_lead)
        owners = fits.owners.max(axis=1)
        told = by_level | (np.maximum(owners, fits.bystanders) > _TELLING)
        before = self.bystander[-1] and fits.bystanders.any()
        verdicts = np.r_[before, (fits.bystanders > owners) & ~by_level]
        self.bystander = verdicts[np.maximum.accumulate(told * np.arange(1, len(verdicts)))]

    def _follow_noise(self, quiet: Array, frames: int) -> None:
        """After a mute, the quietest frames are those of the mute, and say nothing of the room."""
        lately = self._recent[-_UNMUTED_FRAMES:].min(axis=0)
        is_back = voice_power(lately) > voice_power(quiet) / _MUTED**2
        self.noise = np.where(is_back[:, None], _MINIMUM_BIAS * lately, quiet)
        settled = len(self._recent) > _UNMUTED_FRAMES
        self._floor = np.maximum(voice_power(quiet) * settled, self._floor * _FLOOR_DECAY**frames)

    def _clear(self, dominant: Array, leads: Array) -> Array:
        """Where a microphone leads by half its usual dB. By less, someone else speaks too."""
        for n in np.flatnonzero(dominant.any(axis=0)):
            fresh = leads[dominant[:, n] & np.isfinite(leads)]
            self._leads[n] = np.r_[self._leads[n][-_LEAD_FRAMES:], fresh]
            if len(self._leads[n]):
                usual = np.sort(self._leads[n])[len(self._leads[n]) * 3 // 4]
                dominant[:, n] &= leads > np.clip(usual / 2, *_CLEAR_DB)
        return dominant

    def _drop_overlaps(self, levels: Array, ownership: Ownership) -> None:
        """An owner is not `alone` while another microphone has more than their usual bleed.

        That is what their cluster has, until a lasting excess shows that they have leaned back.
        """
        for n, owner in ownership.owners.items():
            frames = np.flatnonzero(self.alone[:, n])
            over = levels[frames] - owner.levels
            excess = np.where(ownership.reaches[n], over - over[:, [n]], 0).max(axis=1)
            self._excesses[n] = np.r_[self._excesses[n][-_LEAD_FRAMES:], excess]
            usual = np.sort(self._excesses[n])[len(self._excesses[n]) // 4]
            self.alone[frames, n] = excess < usual + _EXCESS_DB
