"""rtbss demo"""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtbss.cli.options import Folder, Force, takes_request
from rtbss.cli.terminal import console
from rtbss.cli.terminal.tables import tell
from rtbss.separation.request import Request

_SETTLING_S = 5
_FIXED = ("sources", "max_sources", "mics", "track", "join", "reference", "spacing", "positions")


@takes_request(without=_FIXED)
def demo(request: Request, folder: Folder = Path("demo"), force: Force = False) -> None:
    """Separate a bundled conversation as if live, and write a page. Needs no sound card."""
    from rtbss.reports.demos import CONVERSATION, DEMOS, PAIR
    from rtbss.reports.report import write_report
    from rtbss.runs.on_disk import replay_files
    from rtbss.runs.reading import Reader
    from rtbss.transcription.corrections import write_corrected

    # Two talkers at two microphones are all that some methods take.
    chosen = CONVERSATION if request.method == "auto" else PAIR
    about = chosen.about()
    array = {key: about[key] for key in ("spacing", "positions") if key in about}
    with console.progress_bar("Separating") as progress:
        run = replay_files(
            [chosen.microphones],
            folder,
            replace(request, sources=len(about["talkers"]), **array),
            force=force,
            listener=console.show_event,
            progress=progress,
        )
    for each in DEMOS:  # to try the other commands on
        for original in (each.microphones, each.truth):
            if not (folder / original.name).exists():
                shutil.copyfile(original, folder / original.name)
    with console.progress_bar("Measuring"), Reader(console.show_event) as reader:
        whole, order = chosen.gain(folder, run, reader, 0)
        settled, _ = chosen.gain(folder, run, reader, _SETTLING_S)
    if script := chosen.script(run, order):
        write_corrected(folder, script)
    with console.progress_bar("Drawing") as progress:
        page = write_report(folder, console.show_event, progress)
    tell(f"{about['description']} {_gain_in_words(run, whole, settled)}")
    console.show_results(run, folder)
    tell(f"To listen, open {page} in a browser.")


def _gain_in_words(run: dict[str, Any], whole: float, settled: float) -> str:
    settings = run["settings"]
    delay_ms = 1000 * run["latency_frames"] / settings["rate"]
    return (
        f"They are heard by {settings['channels']} microphones.\n"
        f"Gain over the microphone: {whole:.1f} dB SI-SDR, and "
        f"{settled:.1f} dB after the first {_SETTLING_S} s, at a delay of "
        f"{delay_ms:.1f} ms."
    )
