"""The commands about what is installed and stored: list, data, plugin and cache."""

from pathlib import Path
from typing import Annotated, Any

import typer

from benchecg.cli import options, terminal
from benchecg.core.errors import InputError, unknown
from benchecg.core.progress import say
from benchecg.publish.tables import Table

plugin = typer.Typer(help="Start a plugin package, or check a plugin against the contract.", no_args_is_help=True)


def list_plugins(
    kind: Annotated[str | None, typer.Argument(help="Only this kind, such as protocols.")] = None,
    plugin: options.Plugins = None,
    json: options.Json = False,
) -> None:
    """Show every plugin and protocol, with its options."""
    from benchecg.engine.listing import listing
    from benchecg.engine.registry import Registry

    registry = Registry(plugin or [])
    found = listing(registry)
    if kind is not None:
        if (kind := kind.removesuffix("s") + "s") not in found:
            raise unknown("kind", kind, found)
        found = {kind: found[kind]}
    if json:
        terminal.print_json(found)
    for title, plugins in () if json else found.items():
        rows = [
            [
                each["name"],
                "\n".join(
                    filter(
                        None,
                        (
                            each["description"],
                            " ".join(f"{k}={v}" for k, v in each["options"].items()),
                            each["problem"],
                        ),
                    )
                ),
            ]
            for each in plugins
        ]
        if rows:
            terminal.show(Table("", [title.capitalize(), "Description and options"], rows), text_columns=(0, 1))
    if registry.clashes:
        raise InputError("\n".join(registry.clashes))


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
    from benchecg.analysis import inventory
    from benchecg.data.physionet import databases
    from benchecg.engine.api import planner_for
    from benchecg.engine.settings import Settings

    action, *names = words or ["show"]
    if action not in ("show", "fetch", "verify"):
        if names:
            raise unknown("action", action, ("show", "fetch", "verify"))
        _summary(
            inventory.summarise(planner_for(Settings(data_dir=data_dir, plugins=plugin or [])).dataset(action)), json
        )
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
        title = (
            f"{found['dataset']}{' (SYNTHETIC)' * found['synthetic']}: {len(records)} records of {patients} patients"
        )
        terminal.show(Table(title, ["Record", "Hz", "Minutes", "Leads", *classes], rows), text_columns=(0, 3))
    for warning in found["warnings"]:
        say(f"warning: {warning}")
    if found["errors"]:
        raise InputError("\n".join(found["errors"]))


@plugin.command()
def new(
    name: str,
    kind: Annotated[str, typer.Option(help="extractor, classifier, detector or dataset.")] = "extractor",
    directory: Annotated[Path, typer.Option(help="Where to create the package.")] = Path(),
) -> None:
    """Write a small installable package with an entry point and a test."""
    from benchecg.authoring.scaffold import scaffold

    folder = scaffold(name, kind, directory)
    print(f"Created {folder}. Next:\n  pip install -e {folder.absolute()}\n  benchecg plugin check {name}")


@plugin.command()
def check(
    name: Annotated[
        str,
        typer.Argument(
            help="A selector.", autocompletion=options.completer("extractor", "classifier", "detector", "dataset")
        ),
    ],
    kind: Annotated[str | None, typer.Option(help="Only the plugin of this kind, if several share the name.")] = None,
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
) -> None:
    """Check a plugin against the contract, and say what to change."""
    from benchecg.authoring.contract import outcomes
    from benchecg.engine.settings import Settings

    found = outcomes(name, kind, Settings(data_dir=data_dir, plugins=plugin or [], jobs=1))
    rows = [[each.kind, each.check, f"FAILED: {each.problem}" if each.problem else "ok"] for each in found]
    terminal.show(Table(name, ["Kind", "Check", "Outcome"], rows), text_columns=(0, 1, 2))
    raise typer.Exit(any(each.problem for each in found))


def cache(
    action: Annotated[str, typer.Argument(metavar="[show|prune]")] = "show",
    older_than: Annotated[
        float, typer.Option(metavar="DAYS", min=0, help="Prune only what was not used for so long.")
    ] = 0,
    json: options.Json = False,
) -> None:
    """Show the cache's place and size, or prune it. Downloads are kept."""
    from benchecg.core import cache

    if action not in ("show", "prune"):
        raise unknown("action", action, ("show", "prune"))
    if action == "prune":
        files, size = cache.prune(older_than)
        say(f"Removed {files} files, {size / 1e6:.1f} MB")
    usage = cache.usage()
    if json:
        terminal.print_json(
            {
                "folder": str(cache.root()),
                "parts": {part: {"files": n, "bytes": size} for part, (n, size) in usage.items()},
            }
        )
    else:
        print(cache.root())
        terminal.show(
            Table(
                "", ["Part", "Files", "MB"], [[part, str(n), f"{size / 1e6:.1f}"] for part, (n, size) in usage.items()]
            )
        )
