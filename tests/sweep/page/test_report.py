"""The report, in a real browser with no network."""

import contextlib
import tomllib

import pytest

import sweep
from tests.support import SCENARIOS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HOSTILE = '</script><img src=x onerror="window.hit=1"> $$a$$ <!--'


@contextlib.contextmanager
def opened(cli, browser, cube, *words):
    cli("report", cube, *words, "--out", "r.html", "--overwrite")
    file, trouble = cli.folder / "r.html", []
    assert file.stat().st_size < 10_000_000
    context = browser.new_context(offline=True, viewport={"width": 1200, "height": 1000})
    page = context.new_page()
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on(
        "request", lambda r: r.url.startswith((file.as_uri(), "data:")) or trouble.append(r.url)
    )
    page.goto(file.as_uri())
    if page.locator("h3").count():
        page.locator("canvas").first.wait_for()
    yield page
    assert not page.evaluate("window.hit") and not page.locator("img").count()
    context.close()
    assert trouble == []


def tooltip(page):
    box = page.locator("canvas").first.bounding_box()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 0.3 * box["height"])
    return page.locator(".bk-tooltip-content").first.inner_text()


def test_hostile_text_stays_text_and_values_show_on_hover(cli, client, browser):
    cases = {HOSTILE: {"R0": 0.2}, "b": {}}
    scenario = {"title": HOSTILE, "cases": cases, "axes": {"gamma_z": [-0.5, 0]}}
    cube = sweep.run(scenario, out=cli.folder / "c.zarr", client=client)
    with opened(cli, browser, "c.zarr", "--x", "gamma_z", "--y", "case") as page:
        assert page.title() == page.locator("h1").inner_text() == HOSTILE
        assert page.locator("#ok").inner_text() == "4"
        assert f"{float(cube.basis.sel(case='b', gamma_z=-0.5)):.7g}" in tooltip(page)
    for words in (["--rule-of-thumb"], ["--derivative", "gamma_z"], ["--sel", "gamma_z=0"]):
        with opened(cli, browser, "c.zarr", *words) as page:
            assert page.locator("h3").count() == 2
    with opened(cli, browser, "c.zarr", "--sel", "gamma_z=0", "--sel", "case=b") as page:
        assert "105.1" in page.locator("table").inner_text()


def test_a_book_has_its_totals_stresses_and_hedges(cli, client, browser):
    overrides = {"quote_scale": 1, "gamma_z_shift": 0}
    cube = sweep.run(
        SCENARIOS / "marks.toml", out=cli.folder / "c.zarr", client=client, overrides=overrides
    )
    totals = cube[["value", "hedge_5Y"]].sum("trade").load()
    with opened(cli, browser, "c.zarr") as page:
        text = page.locator("body").inner_text()
    first, last = totals.value.values[[0, -1]]
    for figure in (first, last, last - first, totals.hedge_5Y.values[0]):
        assert f"{figure:,.2f}" in text
    assert "The market, as understood" in text and "implied jump" in text


def test_one_draw_is_never_shown_as_the_book_of_today(cli, client):
    drawn = tomllib.loads(
        (SCENARIOS / "desk.toml").read_text().replace('"ruritania', f'"{SCENARIOS}/ruritania')
    )
    drawn |= {"axes": {}, "samples": {"count": 8, "ranges": {"quote_scale": [0.5, 2]}}}
    for name, scenario in (("drawn", drawn), ("moves", SCENARIOS / "value_at_risk.toml")):
        sweep.run(scenario, out=cli.folder / name, client=client)
        cli("report", name, "--out", f"{name}.html")
    drawn, moves = ((cli.folder / f"{name}.html").read_text() for name in ("drawn", "moves"))
    assert "one draw is not" in drawn and "<h2>Hedges" not in drawn
    assert "At sample = today." in moves and "<td>-32,28" in moves  # the manual's value at risk
    assert "--overwrite" in cli("report", "moves", "--out", "moves.html", status=2).stderr


def test_large_cubes_and_samples_stay_small(cli, client, browser):
    side = {"start": 0.1, "stop": 0.9, "num": 900}
    sweep.run({"axes": {"R0": side, "z0": side}}, out=cli.folder / "c.zarr", client=client)
    with opened(cli, browser, "c.zarr", *(f"--var={name}" for name in sweep.api.VALUES)) as page:
        assert "thinned" in page.locator("body").inner_text()
    samples = {"count": 8192, "ranges": {"R0": {"mean": 0.4, "sd": 0.1}, "z0": [1, 2]}}
    sweep.run({"samples": samples}, out=cli.folder / "s.zarr", client=client)
    for words in ([], ["--x", "R0", "--y", "z0"]):
        with opened(cli, browser, "s.zarr", *words) as page:
            assert ("6,000 of the samples" in page.locator("body").inner_text()) == bool(words)
