"""The `data` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from benchecg.cli import options, terminal
from benchecg.messages.errors import InputError, unknown
from benchecg.messages.progress import say
from benchecg.messages.text import dataset_name
from benchecg.publish.tables import Table


def data(
    words: Annotated[list[str] | None, typer.Argument(metavar="[fetch|verify] [DATASET]...")] = None,
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
    json: options.Json = False,
) -> None:
    """Show, fetch or verify the databases, or summarise a dataset.

    `data` shows where the databases are. `data fetch mitdb` downloads one, and `data verify` compares checksums.
    `data FOLDER` lists a dataset's records, leads, class counts and problems.
    """
    from benchecg import inventory
    from benchecg.data.physionet import databases
    from benchecg.execution.api import planner_for
    from benchecg.workers.settings import Settings

    action, *names = words or ["show"]
    if action not in ("show", "fetch", "verify"):
        if names:
            raise unknown("action", action, ("show", "fetch", "verify"))
        planner = planner_for(Settings(data_dir=data_dir, plugins=plugin or []))
        _summary(inventory.summarise(planner.dataset(action)), json)
        return
    found = []
    for name in names or (["mitdb"] if action == "fetch" else databases()):
        if name not in databases():
            raise unknown("database", name, databases())
        state = inventory.status(databases()[name], data_dir)
        if action == "fetch":
            databases()[name].fetch(Path(state["folder"]), state["missing"] + state["damaged"])
            state = inventory.status(databases()[name], data_dir)
        found.append(state)
    present = [state for state in found if names or len(state["missing"]) < state["files"]]
    if json:
        terminal.print_json(found)
    else:
        rows = [
            [s["dataset"], f"{s['files'] - len(s['missing']) - len(s['damaged'])} of {s['files']}", s["folder"]]
            for s in found
        ]
        terminal.show(Table("", ["Database", "Intact files", "Folder"], rows), text_columns=(0, 2))
    faults = [
        f"{s['dataset']}: {why}: {', '.join(s[why][:8])}{', ...' * (len(s[why]) > 8)}"
        for s in present
        for why in ("missing", "damaged")
        if s[why]
    ]
    if action == "verify" and (faults or not present):
        raise InputError("\n".join(faults) or "there is no database to verify")


def _summary(found: dict[str, Any], json: bool) -> None:
    if json:
        terminal.print_json(found)
    elif records := found["records"]:
        classes = list(next(iter(records.values()))["classes"])
        rows = [
            [name, f"{r['fs']:g}", f"{r['seconds'] / 60:.1f}", ", ".join(r["leads"]), *map(str, r["classes"].values())]
            for name, r in records.items()
        ]
        rows.append(["total", "", "", "", *(str(sum(r["classes"][c] for r in records.values())) for c in classes)])
        patients = len({record["patient"] for record in records.values()})
        title = f"{dataset_name(found)}: {len(records)} records of {patients} patients"
        terminal.show(Table(title, ["Record", "Hz", "Minutes", "Leads", *classes], rows), text_columns=(0, 3))
    for warning in found["warnings"]:
        say(f"warning: {warning}")
    if found["errors"]:
        raise InputError("\n".join(found["errors"]))
