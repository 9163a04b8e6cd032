"""Input that is legal, but probably a mistake."""

import pytest

import sweep
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from tests.support import write

MARKET = '[market]\ntrade_date = 2012-05-04\nquotes = "q.csv"\n'
MISTAKES = {
    "the hazard collapses": "[parameters]\nkappa_y = 0.5",
    "no foreign_curve": MARKET + 'domestic_curve = "good.csv"',
    "no domestic_curve": MARKET + 'foreign_curve = "good.csv"',
    "0.2 is read as 20%": MARKET + 'domestic_curve = "bare.csv"\nforeign_curve = "good.csv"',
    "sets nothing": "# to do\n",
}


@pytest.fixture(autouse=True)
def files(tmp_path):
    write(tmp_path / "q.csv", "tenor,domestic_bp,foreign_bp\n5Y,440,350")
    write(tmp_path / "good.csv", "tenor,zero_rate\n1Y,0.005\n5Y,0.05")
    write(tmp_path / "bare.csv", "tenor,zero_rate\n1M,0.05\n3M,0.07\n6M,0.18\n1Y,0.2")


@pytest.mark.parametrize("note", MISTAKES)
def test_a_mistake_is_noted_before_a_run_and_priced_all_the_same(cli, note):
    file = cli.file(MISTAKES[note])
    with pytest.warns(UserWarning, match=note):
        assert sweep.price(file).status == 1
    for command in ("price", "plan", *["calibrate"] * ("[market]" in MISTAKES[note])):
        assert note in cli(command, file).stderr


@pytest.mark.parametrize("note", MISTAKES)
def test_the_note_stays_with_the_cube(cli, client, note):
    with pytest.warns(UserWarning, match=note):
        sweep.run(cli.file(MISTAKES[note]), out=cli.folder / "c", client=client)
    for command in ("info", "slice"):
        assert note in cli(command, "c").stderr


@pytest.mark.parametrize(
    "text",
    [
        "[parameters]\nkappa_y = 0.5\ntheta_y = -4",
        "[parameters]\nmaturity = 100",
        "[cases.a]\n[cases.b]\nkappa_y = 0.5\ntheta_y = -4",
        MARKET + 'domestic_curve = "good.csv"\n[parameters]\nrf0 = 0.01',
    ],
)
def test_what_was_meant_gets_no_note(cli, text):
    assert notes(load(cli.file(text))) == []
