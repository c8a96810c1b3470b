"""What the user must hear of the number of talkers. Each warning is given once."""

from rtbss.methods.auto.assignment import OutputAssigner
from rtbss.methods.auto.diarization.people import People
from rtbss.methods.auto.talkers import Talkers
from rtbss.methods.contract import Setup

_CROWD_EVERY, _DOUBT_EVERY = 4, 160  # periods
_LASTING_DOUBTS = 3  # in a row, so a minute's: most doubts are settled by the next few turns


class CountWarnings:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._is_crowded, self._doubts = False, 0

    def of_a_stream(self, talkers: Talkers, period: int) -> list[str]:
        warnings, people = [], talkers.people
        if period % _CROWD_EVERY == 0 and not self._is_crowded:
            warnings += self._crowding(people, talkers.assigner)
        if period % _DOUBT_EVERY == 0 and self._doubts < _LASTING_DOUBTS:
            self._doubts = self._doubts + 1 if self._is_doubtful(people) else 0
            if self._doubts == _LASTING_DOUBTS:
                warnings.append(self._doubt(people))
        return warnings

    def of_a_recording(self, people: People, assigner: OutputAssigner) -> list[str]:
        warnings = self._crowding(people, assigner)
        if self._is_doubtful(people):
            warnings.append(self._doubt(people))
        return warnings

    def _crowding(self, people: People, assigner: OutputAssigner) -> list[str]:
        sources = self._setup.sources
        self._is_crowded = assigner.is_crowded(people, sources)
        if not self._is_crowded:
            return []
        remedy = "Raise --sources, or use --sources auto."
        if not self._setup.counted:
            remedy = "Raise --max-sources."
        if sources == 1:
            return [f"More than one person speaks, and only the first is kept. {remedy}"]
        return [f"More than {sources} people speak, so some share an output. {remedy}"]

    def _is_doubtful(self, people: People) -> bool:
        return not self._setup.counted and people.is_count_doubtful()

    @staticmethod
    def _doubt(people: People) -> str:
        return (
            f"The count of talkers, {len(people.all)}, is doubtful: two of them may be one person, "
            "or one may be two. If you know how many speak, give that as --sources."
        )
