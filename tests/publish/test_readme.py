import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def rows(text):
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in text.splitlines() if line[:1] == "|"]


def test_the_readmes_headline_figures_are_the_leaderboards():
    table = (ROOT / "leaderboard" / "README.md").read_text("utf-8").split("\n## ")[1]
    published = {(row[1].replace(" (offline)", ""), row[2].split()[0], row[3]) for row in rows(table)}
    results = (ROOT / "README.md").read_text("utf-8").split("\n## Results")[1].split("\n## ")[0]
    headline = [(row[0].replace("`", ""), row[1], row[2]) for row in rows(results)[2:]]
    assert headline and set(headline) <= published


def test_links_between_pages_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("leaderboard/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
