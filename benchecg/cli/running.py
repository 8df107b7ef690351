"""The commands that run cells: run, check and reproduce."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from benchecg.cli import options, terminal
from benchecg.cli.options import selector
from benchecg.core.progress import say
from benchecg.publish.tables import DASH, Table, markdown, number

Many = list[str] | None


def run(
    features: Annotated[Many, selector("--features", "extractor", "Extractors, such as detl,raw+rr.")] = None,
    clf: Annotated[Many, selector("--clf", "classifier", "Classifiers, such as knn:n_neighbors=3,rf.")] = None,
    protocol: Annotated[
        Many, selector("--protocol", "protocol", "Names or TOML files. [default: interpatient]")
    ] = None,
    dataset: Annotated[Many, selector("--dataset", "dataset", "Names or folders. [default: mitdb]")] = None,
    detector: Annotated[Many, selector("--detector", "detector", "Where beats come from. [default: reference]")] = None,
    resample: Annotated[Many, selector("--resample", "resampler", "none, enn, smote or smote-enn.")] = None,
    reduce: Annotated[
        Many, selector("--reduce", "step", "In place of the extractors' own steps: none, standardise, pca:n=15.")
    ] = None,
    lead: Annotated[Many, typer.Option(metavar="NAME", help="A lead's name, first or second.")] = None,
    seed: Annotated[Many, typer.Option(metavar="SEEDS", help="Such as 0,1,2. [default: 0]")] = None,
    records: options.Records = None,
    suite: Annotated[Path | None, typer.Option(help="A suite file, or a folder of them.")] = None,
    results: options.Results = Path("results"),
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
    jobs: options.Jobs = None,
    backend: Annotated[str, typer.Option(metavar="NAME", help="local or dask.")] = "local",
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler. [default: start one]")
    ] = None,
    timeout: options.Timeout = None,
    force: Annotated[bool, typer.Option("--force", help="Run finished cells again.")] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Run in this process, and show full tracebacks.")] = False,
    json: options.Json = False,
) -> None:
    """Run every combination of the choices, and store the results.

    Commas separate choices, + joins features, and :key=value sets an option.
    """
    from benchecg.engine.api import grids_for, run_grids
    from benchecg.engine.settings import Settings

    axes = {
        "features": features, "clf": clf, "protocol": protocol, "dataset": dataset, "detector": detector,
        "resample": resample, "reduce": reduce, "lead": lead, "seed": seed,
    }  # fmt: skip
    settings = Settings(
        results=results, data_dir=data_dir, plugins=plugin or [], jobs=jobs, backend=backend, scheduler=scheduler,
        timeout=timeout, force=force, debug=debug,
    )  # fmt: skip
    grids = grids_for(suite, records=records, **{axis: value or None for axis, value in axes.items()})
    found = run_grids(grids, settings)
    (terminal.print_json if json else terminal.show_results)(found)
    say(f"Results are in {results}")
    raise typer.Exit(any(result["status"] != "ok" for result in found))


def check(
    baseline: Annotated[Path, typer.Option(help="The folder of accepted results.")],
    suite: Annotated[Path | None, typer.Option(help="Run this suite's cells, not the baseline's.")] = None,
    tolerance: Annotated[float, typer.Option(help="How far a score or F1 may fall.")] = 0.005,
    update: Annotated[bool, typer.Option("--update", help="Accept the new scores as the baseline.")] = False,
    summary: Annotated[
        Path | None, typer.Option("--markdown", help="Append the table to this file as Markdown.")
    ] = None,
    allow_imports: Annotated[
        bool, typer.Option("--allow-imports", help="Let the baseline name classes by import path.")
    ] = False,
    dataset: options.FolderDataset = None,
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
    jobs: options.Jobs = None,
    timeout: options.Timeout = None,
    json: options.Json = False,
) -> None:
    """Run a baseline's cells again, and exit with 1 if a score has fallen."""
    from benchecg.analysis.gate import check

    verdict = check(
        baseline, suite=suite, tolerance=tolerance, update=update, dataset=dataset, data_dir=data_dir,
        plugins=plugin or [], allow_imports=allow_imports, jobs=jobs, timeout=timeout,
    )  # fmt: skip
    rows = [
        [
            f.cell,
            f.metric,
            number(f.old, 4),
            number(f.new, 4),
            DASH if f.old is None or f.new is None else f"{f.new - f.old:+.4f}",
            f.problem or "ok",
        ]
        for f in verdict.findings
        if f.problem or f.metric == "score"
    ]
    outcome = "FAILED" if not verdict.passed else "baseline updated" if update else "passed"
    table = Table(f"benchecg check: {outcome}", ["Cell", "Metric", "Old", "New", "Difference", "Status"], rows)
    if summary:
        with summary.open("a", encoding="utf-8") as file:
            file.write(markdown(table) + "\n")
    if json:
        terminal.print_json(asdict(verdict))
    else:
        terminal.show(table, text_columns=(0, 5))
    raise typer.Exit(not verdict.passed)


def reproduce(
    paper: Annotated[
        str, typer.Argument(help="See `benchecg list papers`.", autocompletion=options.completer("paper"))
    ],
    full: Annotated[bool, typer.Option("--full", help="Run the paper's whole grid.")] = False,
    dataset: Annotated[
        str | None, selector("--dataset", "dataset", "Try the recipe on other data, with no verdict.")
    ] = None,
    results: options.Results = Path("results"),
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Run a paper's recipe, and set its claims against what is measured."""
    from dataclasses import replace

    from benchecg.analysis.papers import reproduce
    from benchecg.publish import claims

    found = reproduce(
        paper, full=full, dataset=dataset, results=results, data_dir=data_dir, plugins=plugin or [], jobs=jobs
    )
    if json:
        terminal.print_json(found)
    else:
        headline = replace(
            claims.headline_table(found), title=found["citation"], notes=[" ".join(found["notes"].split())]
        )
        for table in [headline, *([claims.grid_table(found)] if full else [])]:
            terminal.show(table, text_columns=(0, 1, 4))
    raise typer.Exit(any(run["status"] != "ok" for run in found["runs"]))
