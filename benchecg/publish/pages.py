"""The pages of a published leaderboard: a short front page, and a page for each protocol."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from benchecg.publish import sections, wording
from benchecg.publish.choosing import group_name
from benchecg.publish.tables import Table, counted, markdown, markdown_text, paragraph
from benchecg.results.entries import Board

REAL_TIME_ROWS = 3
_HEADINGS = {"wide": "Three databases", "interpatient": "The standard split"}


@dataclass
class ProtocolPage:
    """`not_run` holds the methods that a suite asks for in vain, by dataset and protocol."""

    name: str
    description: str = ""
    only_for_papers: bool = False
    boards: list[Board] = field(default_factory=list)
    not_run: dict[tuple[str, str], list[str]] = field(default_factory=lambda: defaultdict(list))

    @property
    def path(self) -> str:
        return f"protocols/{re.sub(r'[^a-z0-9]+', '-', self.name.lower()).strip('-') or 'protocol'}.md"

    @property
    def link(self) -> str:
        return f"[{markdown_text(self.name)}]({self.path})"


def headline_boards(boards: Sequence[Board]) -> list[Board]:
    """The first table of each headline protocol, or else the first of all. `boards` are in order of importance."""
    comparable = [board for board in boards if board.first["synthetic"] == boards[0].first["synthetic"]]
    found: dict[str, Board] = {}
    for board in comparable:
        if board.first["protocol"] in _HEADINGS and not board.detected:
            found.setdefault(board.first["protocol"], board)
    return list(found.values()) or list(boards[:1])


def front_page(
    boards: Sequence[Board], pages: Mapping[str, ProtocolPage], *, has_fall: bool, failures: Sequence[Table]
) -> str:
    blocks = [
        "# Leaderboard\n",
        "Heartbeat classifiers, scored on the same beats. The score is the macro F1 of the ranked classes, and each "
        "table here shows the best entry of each family of methods. [Reproductions](REPRODUCTIONS.md) tests the "
        "papers' claims, and [Claims](CLAIMS.md) lists the figures that others have published.\n",
    ]
    headlines = headline_boards(boards)
    for board in headlines:
        blocks += _headline(board, pages[group_name(board)], is_first=board is headlines[0])
    if has_fall:
        blocks += [
            "## From seen to unseen patients\n",
            "Many papers split beats at random, so that the test patients are in the training set too.\n",
            "![Each method's score on seen and on unseen patients](figures/fall.svg)\n",
        ]
    blocks += ["## Every protocol\n", _index(list(pages.values())), *map(markdown, failures)]
    blocks += ["## Reading the tables\n", paragraph(wording.LEGEND)]
    return "\n".join(blocks)


def _headline(board: Board, page: ProtocolPage, *, is_first: bool) -> list[str]:
    protocol = board.first["protocol"]
    table = sections.family_ranking(board.entries)
    table = replace(
        table,
        title=f"{_HEADINGS[protocol]}: {protocol}" if protocol in _HEADINGS else wording.title(board),
        notes=[page.description, *wording.test_set(board)],
        footnotes=[*table.footnotes, wording.majority(board), *wording.reliability(board)],
    )
    blocks = [markdown(table)]
    shown = list(table.entries)
    if is_first:
        blocks.append("![Scores with their 95% intervals](figures/scores.svg)\n")
        track = sections.real_time_track(board)
        if track:
            real_time = sections.family_ranking(track.entries, limit=REAL_TIME_ROWS)
            note = "The best of the methods that do not read the whole record, against their own leader."
            blocks.append(markdown(replace(real_time, title="Real time", notes=[note]), level=3))
            shown += [entry for entry in real_time.entries if entry not in shown]
    blocks.append(f"[All {len(board.entries)} entries, by class and by patient]({page.path})\n")
    return [*blocks, sections.commands((entry.name, entry) for entry in shown)]


def _index(pages: Sequence[ProtocolPage]) -> str:
    lines = ["| Protocol | What it tests | Entries |", "| --- | --- | ---: |"]
    for page in pages:
        if page.only_for_papers:
            continue
        entries = sum(len(board.entries) for board in page.boards)
        waiting = sum(map(len, page.not_run.values()))
        size = f"{entries} ({waiting} not run)" if waiting else str(entries)
        lines.append(f"| {page.link} | {markdown_text(page.description)} | {size} |")
    of_papers = sorted(page.link for page in pages if page.only_for_papers)
    if of_papers:
        lines += ["", f"The papers' own protocols: {', '.join(of_papers)}."]
    return "\n".join(lines) + "\n"


def protocol_page(page: ProtocolPage, opening: Sequence[str] = ()) -> str:
    """`opening` is Markdown that goes before the tables, such as a figure."""
    introduction = f"{markdown_text(page.description)} Back to the [leaderboard](../README.md).\n"
    blocks = [f"# {markdown_text(page.name)}\n", introduction.lstrip()]
    blocks += opening
    waiting = dict(page.not_run)
    for board in page.boards:
        not_run = waiting.pop((board.first["dataset"], board.first["protocol"]), [])
        blocks.append(sections.board_markdown(board, board.entries, not_run=not_run))
    rows = [[*place, name] for place, names in waiting.items() for name in names]
    if rows:
        note = f"The suites ask for {counted(len(rows), 'cell')} with no table yet."
        blocks.append(markdown(Table("Not run", ["Dataset", "Protocol", "Method"], rows, [note])))
    return "\n".join([*blocks, "## Reading the tables\n", paragraph(wording.LEGEND)])


def claims_page(listed: Sequence[Mapping[str, str]], papers: Sequence[Mapping[str, Any]]) -> str:
    header = ["Source", "Claim", "How its protocol differs from interpatient"]
    blocks = [
        "# Published claims\n",
        "These are the authors' own figures, in percent unless they are scores. They were not measured here, and are "
        "not comparable with the [leaderboard](README.md).\n",
    ]
    if listed:
        rows = [[claim["source"], claim["figures"], claim["differences"]] for claim in listed]
        blocks.append(markdown(Table("Methods that are not built here", header, rows)))
        blocks += [paragraph([claim["note"]]) for claim in listed if "note" in claim]
    rows = []
    for paper in papers:
        figures = [figure for figure in paper["runs"][0]["figures"] if figure["claimed"] is not None]
        claimed = ", ".join(f"{figure['metric']} {figure['claimed']:g}" for figure in figures)
        rows.append([paper["citation"], claimed, paper["differences"]])
    blocks.append(markdown(Table("Methods that are", header, rows)))
    return "\n".join([*blocks, "[Reproductions](REPRODUCTIONS.md) has what these measure.\n"])
