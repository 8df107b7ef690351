import pytest

SOURCE = '''
@benchecg.tuned_on("svdb", knowing=["mitdb/DS2"])
@benchecg.needs("no_such_library", install="extra")
def mine(record, peaks, *, width: float = 0.25):
    """One [bold]line[/bold].

    The longer story.
    """
'''


def test_the_overview_names_everything_on_one_screen(cli):
    overview = cli("list").out
    names = {plugin["name"] for kind in cli("list", "--json").json().values() for plugin in kind}
    assert names <= set(overview.replace(",", " ").replace("*", " ").split())
    assert len(overview.splitlines()) < 36 and "n_neighbors" not in overview


def test_a_name_shows_the_detail(cli, plugin_file):
    file = plugin_file(SOURCE, extractors=["mine"])
    shown = " ".join(cli("list", "mine", "--plugin", file).out.split())
    facts = ["--features mine", "One [bold]line[/bold].", "The longer story.", "width 0.25 a number"]
    facts += ["Tuned on svdb.", "Designed knowing mitdb/DS2.", 'pip install "extra"']
    assert [fact for fact in facts if fact not in shown] == []
    assert "mine*" in cli("list", "--plugin", file).out


def test_the_detail_of_a_protocol_has_every_option(cli):
    (wide,) = cli("list", "wide", "--json").json()["protocols"]
    assert (wide["options"]["test"], wide["options"]["noise"]) == ("DS2/svdb/qtdb", "none")


@pytest.mark.parametrize("kind", ["classifiers", "classifier"])
def test_a_kind_shows_descriptions_and_defaults(cli, kind):
    assert "n_neighbors=5" in cli("list", kind).out
    assert list(cli("list", kind, "--json").json()) == ["classifiers"]


def test_a_misspelt_name(cli):
    done = cli("list", "wavlet")
    assert done.status == 2 and "did you mean 'wavelet'" in done.err
