import re
from pathlib import Path

import numpy as np

import benchecg

ROOT = Path(__file__).parents[2]


def rows(text):
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in text.splitlines() if line[:1] == "|"]


def readme_results():
    return (ROOT / "README.md").read_text("utf-8").split("\n## Results")[1].split("\n## ")[0]


def test_the_readmes_headline_figures_are_the_leaderboards():
    table = (ROOT / "leaderboard" / "protocols" / "wide.md").read_text("utf-8")
    published = {(row[1].split(" (")[0], row[2].split()[0], *row[3:7]) for row in rows(table) if len(row) > 7}
    headline = [(row[0].replace("`", ""), *row[1:]) for row in rows(readme_results())[2:]]
    assert headline and set(headline) <= published


def test_the_readmes_figures_on_qtdb_follow_from_the_published_counts():
    published = benchecg.load_results(ROOT / "leaderboard" / "results")
    wanted = "protocol == 'wide' and features == 'patient-relative' and classifier == 'balanced-trees'"
    records = [record for result in published.query(wanted)["result"] for record in result["records"].items()]
    counts = sum(np.array(record["confusion"]) for name, record in records if name.startswith("qtdb/"))
    found = counts.diagonal() / counts.sum(axis=1)
    right = counts.diagonal() / np.maximum(counts.sum(axis=0), 1)
    text = " ".join(readme_results().split())
    assert f"finds {found[2]:.0%} of the V beats, and {right[2]:.0%} of its V calls" in text
    assert f"finds {found[1]:.0%} of the S beats, but only {right[1]:.0%} of its S calls" in text


def test_links_between_pages_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("leaderboard/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
