"""Who spoke when: as a user has corrected it, and in the formats of other tools."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rtbss.transcription.editing import Edit


class TurnSpan(NamedTuple):
    start: float
    end: float
    source: int


def whole_turns(timeline: Iterable[Mapping[str, Any]]) -> list[TurnSpan]:
    """The turns in order of time. A timeline cuts long ones into pieces, which this joins."""
    turns: list[TurnSpan] = []
    for piece in sorted(timeline, key=lambda piece: (piece["source"], piece["start"])):
        if turns and turns[-1].source == piece["source"] and piece["start"] <= turns[-1].end:
            turns[-1] = turns[-1]._replace(end=max(piece["end"], turns[-1].end))
        else:
            turns.append(TurnSpan(piece["start"], piece["end"], piece["source"]))
    return sorted(turns)


def corrected_timeline(
    timeline: Iterable[Mapping[str, Any]], corrections: Sequence[Edit]
) -> list[dict[str, Any]]:
    """With merged talkers as one, and with the time of each line that was given to another."""
    pieces = [{**piece, "heard_on": piece["source"]} for piece in timeline]
    for each in corrections:
        if each.kind == "merge":
            pieces = [p | {"source": each.to} if p["source"] == each.source else p for p in pieces]
        elif each.kind == "give":
            pieces = [part for piece in pieces for part in _given(piece, each)]
    return pieces


def _given(piece: dict[str, Any], line: Edit) -> list[dict[str, Any]]:
    start, end = max(piece["start"], line.start), min(piece["end"], line.end)
    if piece["heard_on"] != line.source or start >= end:
        return [piece]
    given = piece | {"start": start, "end": end, "source": line.to}
    parts = [piece | {"end": start}, given, piece | {"start": end}]
    return [part for part in parts if part["start"] < part["end"]]


def rttm(turns: list[TurnSpan], recording: str, names: Mapping[int, str]) -> str:
    name = re.sub(r"[^\w.-]", "_", recording) or "recording"  # its fields are split at spaces
    speakers = {source: name.replace(" ", "_") for source, name in names.items()}
    return "".join(
        f"SPEAKER {name} 1 {start:.3f} {end - start:.3f} <NA> <NA> {speakers[source]} <NA> <NA>\n"
        for start, end, source in turns
    )


def audacity_labels(turns: list[TurnSpan], names: Mapping[int, str]) -> str:
    return "".join(f"{start:.3f}\t{end:.3f}\t{names[source]}\n" for start, end, source in turns)
