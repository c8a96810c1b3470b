"""The bundled recordings, whose true voices are known, so that their reports can give scores."""

import filecmp
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import rtbss_recordings as recordings

from rtbss.events import Event, Listener
from rtbss.runs.reading import Reader, side_by_side
from rtbss.runs.run_file import Run
from rtbss.scoring import metrics
from rtbss.scoring.files import score
from rtbss.transcription.transcript import Segment, Transcript, Word, run_stamp


class Demo(NamedTuple):
    microphones: Path
    truth: Path
    description: Path

    def about(self) -> dict[str, Any]:
        return json.loads(self.description.read_text())

    def score(self, folder: Path, run: Run, reader: Reader) -> dict[str, Any]:
        """Empty if some talker has no output."""
        outputs, truths = reader.outputs(folder, run), reader.channels(self.truth)
        if len(outputs) < len(truths):
            return {}
        return score(outputs, truths, reader.microphones(folder, run))

    def gain(self, folder: Path, run: Run, reader: Reader, start_s: int) -> tuple[float, list[int]]:
        """The mean SI-SDR gain from a time on, and each talker's output. `score` takes longer."""
        start = start_s * run["settings"]["rate"]
        signals = reader.outputs(folder, run), reader.channels(self.truth)
        outputs, truths, microphone = (
            side_by_side(channels, start, run["frames"] - start)
            for channels in (*signals, reader.microphones(folder, run)[:1])
        )
        order = metrics.best_order(outputs, truths)
        gains = metrics.si_sdr_gain(outputs[:, order], truths, microphone[:, 0])
        return float(gains.mean()), order.tolist()

    def script(self, run: Run, order: list[int]) -> Transcript | None:
        """What the voices read. `order` is each talker's output, from 0."""
        about = self.about()
        if "lines" not in about:
            return None
        names, segments = [""] * len(run["outputs"]), []
        for talker, output in zip(about["talkers"], order, strict=True):
            names[output] = talker["name"]
        for line in about["lines"]:
            text, edges = line["text"], line["word_edges"]
            words = [Word(f" {word}", *edges[n : n + 2]) for n, word in enumerate(text.split())]
            source = order[line["talker"] - 1] + 1
            segments.append(Segment(edges[0], edges[-1], source, text, words))
        return Transcript(segments=sorted(segments), names=names, language="en", run=run_stamp(run))


CONVERSATION = Demo(
    recordings.CONVERSATION, recordings.CONVERSATION_TRUTH, recordings.CONVERSATION_ABOUT
)
PAIR = Demo(recordings.MICROPHONES, recordings.TRUTH, recordings.ABOUT)
DEMOS = CONVERSATION, PAIR


def demo_of(run: Run) -> Demo | None:
    inputs = list(map(Path, run["inputs"]))
    return next((demo for demo in DEMOS if inputs == [demo.microphones]), None)


def belonging_to(run: Run, paths: Sequence[Path], listener: Listener) -> list[Path]:
    """`paths`, with any file of another demo replaced by its like from the demo of `run`.

    The demo's folder has the files of both recordings, and the results of only one.
    """
    if not (own := demo_of(run)):
        return list(paths)
    others = [demo for demo in DEMOS if demo != own]
    likes = {theirs: ours for demo in others for theirs, ours in zip(demo, own, strict=True)}

    def replaced(path: Path) -> Path:
        for theirs, ours in likes.items():
            if path.is_file() and filecmp.cmp(path, theirs, shallow=False):
                message = (
                    f'These results are of the demo\'s "{own.microphones.name}", so "{ours.name}" '
                    f'is used in place of "{path.name}".'
                )
                listener(Event(0.0, "note", message))
                return ours
        return path

    return list(map(replaced, paths))
