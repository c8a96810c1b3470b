import json
from dataclasses import replace

import pytest

from rtbss.errors import InputError
from rtbss.reports.turns import TurnSpan, corrected_timeline, whole_turns
from rtbss.transcription.corrections import save_corrections
from rtbss.transcription.editing import Edit, corrected
from rtbss.transcription.formats import FILES
from rtbss.transcription.transcript import Segment, Transcript, Word, load_transcript


def line(source, start, text):
    """Each word lasts a second."""
    words = [Word(f" {word}", start + n, start + n + 1) for n, word in enumerate(text.split())]
    return Segment(start, start + len(words), source, text, words)


def said(transcript):
    return [(segment.source, segment.text) for segment in transcript.segments]


def files_in(folder):
    texts = [(folder / name).read_text(encoding="utf-8") for name in FILES]
    return [json.loads(texts[0]), *texts[1:]]


HEARD = Transcript(segments=[line(1, 0, "We sea it."), line(2, 1, "No."), line(1, 3, "Yes we do.")])


def test_words_that_stay_keep_their_times():
    reword = Edit("reword", 1, start=0, end=3, text="We can see it.")
    words = corrected(HEARD, [reword]).segments[0].words
    assert [(w.word, w.start, w.end) for w in words] == [
        (" We", 0, 1),
        (" can", 1, 1.5),
        (" see", 1.5, 2),
        (" it.", 2, 3),
    ]
    assert said(corrected(HEARD, [replace(reword, text="")])) == said(HEARD)[1:]


def test_corrections_find_their_place_in_lines_that_are_cut_otherwise():
    again = Transcript(segments=[line(1, 0.1, "We saw it, yes we do."), line(2, 1, "No.")])
    corrections = [
        Edit("reword", 1, start=0, end=3, text="We see it."),
        Edit("give", 1, to=2, start=3, end=6),
    ]
    assert said(corrected(again, corrections)) == [(1, "We see it."), (2, "No."), (2, "yes we do.")]


def test_after_a_merge_a_line_is_still_told_from_one_that_it_overlaps():
    corrections = [
        Edit("merge", 2, to=1),
        Edit("reword", 1, start=0, end=2.9, text="Hm."),
    ]
    assert said(corrected(HEARD, corrections)) == [(1, "Hm."), (1, "No."), (1, "Yes we do.")]


def test_the_turns_follow_a_given_line_and_a_merge():
    timeline = [{"source": 1, "start": 0, "end": 6}, {"source": 2, "start": 1, "end": 2}]
    give = Edit("give", 1, to=2, start=3, end=5)
    given = corrected_timeline(timeline, [give])
    assert whole_turns(given) == [(0, 3, 1), (1, 2, 2), (3, 5, 2), (5, 6, 1)]
    merged = corrected_timeline(timeline, [give, Edit("merge", 2, to=1)])
    assert whole_turns(merged) == [TurnSpan(0, 6, 1)]


@pytest.mark.parametrize(
    "content",
    [
        [],
        {"kind": ["rename"]},
        {"kind": "rename", "source": 1},
        {"kind": "rename", "source": True, "text": "A"},
        {"kind": "rename", "source": 1, "text": "A" * 101},
        {"kind": "merge", "source": 1, "to": 3},
        {"kind": "give", "source": 1, "to": 2, "start": float("nan"), "end": 1},
    ],
)
def test_what_is_no_correction_is_refused(content):
    with pytest.raises(InputError):
        Edit.from_json(content, sources=2)


def test_they_reach_every_file_survive_transcribing_and_can_be_undone(
    cli, folder_of, voices, scribe
):
    folder = folder_of(voices)
    cli("transcribe", folder, "--model", "mine", "--language", "en")
    original = files_in(folder)
    first = load_transcript(folder).segments[0]
    reword = Edit("reword", 1, start=first.start, end=first.end, text="Corrected.")
    save_corrections(folder, [Edit("rename", 2, text="Zoë"), reword])

    assert cli("transcribe", folder).status == 0
    for name in [*FILES, "report.html"]:
        assert all(t in (folder / name).read_text(encoding="utf-8") for t in ("Zoë", "Corrected."))
    assert "Zoë" in (folder / "who-spoke.rttm").read_text(encoding="utf-8")
    save_corrections(folder, [])
    assert files_in(folder) == original


def test_a_name_outlasts_a_first_transcript_but_not_a_name_given_later(
    cli, folder_of, voices, scribe
):
    folder = folder_of(voices)
    save_corrections(folder, [Edit("rename", n, text=name) for n, name in enumerate("AB", 1)])
    cli("transcribe", folder)
    assert load_transcript(folder).names == ["A", "B"]
    cli("transcribe", folder, "--names", ",Bob")
    assert load_transcript(folder).names == ["A", "Bob"]


def test_those_of_an_earlier_separation_or_a_damaged_file_are_not_applied(cli, folder_of, voices):
    save_corrections(folder_of(voices), [Edit("rename", 1, text="Ann Lee")])
    folder = folder_of(voices, started="2026-01-02T04:00:00+00:00")
    cli("report", folder)
    assert "Ann Lee" not in (folder / "report.html").read_text(encoding="utf-8")
    (folder / "corrections.json").write_text(json.dumps({"format": 2}))
    assert "move it away" in cli("report", folder).stderr
