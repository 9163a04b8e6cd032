"""The live page, in a real browser."""

import contextlib
import os
import signal
from datetime import date

import numpy as np
import pytest

import sweep
from tests.support import SCENARIOS, SLOW, TINY, chunks_done, wait_until

TITLE = '<b>x</b> & "y" $$z$$'
DATA = "[...[...Bokeh.documents[0].all_models].findLast(m => m.name == '{}')?.data.value{} ?? []]"
CUT = DATA.format("line", "")
#: The value of each cell of a heat map. Along an uneven axis, its image has several pixels of one.
HEAT = """(() => {
    const data = [...Bokeh.documents[0].all_models].findLast(m => m.name == 'heat')?.data
    if (!data) return []
    const cells = [...data.value[0]].map((x, k) => [`${data.j[0][k]} ${data.i[0][k]}`, x])
    return [...new Map(cells).values()]
})()"""


@contextlib.contextmanager
def watching(cli, browser, cube, *words):
    # Bokeh would let this take the place of the page's own origins.
    environment = os.environ | {"BOKEH_ALLOW_WS_ORIGIN": "other.invalid"}
    server = cli.start("watch", cube, *words, "--port", 0, env=environment)
    url = server.stdout.readline().strip()
    cli.server = server
    page, trouble = browser.new_page(viewport={"width": 1240, "height": 1000}), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("request", lambda r: r.url.startswith((url, "data:")) or trouble.append(r.url))
    assert {c.laddr.ip for c in server.net_connections() if c.status == "LISTEN"} == {"127.0.0.1"}
    page.goto(url)
    page.locator(".phase").wait_for()
    yield page
    page.close()
    server.send_signal(signal.SIGINT)
    cli.finish(server)
    assert [each for each in trouble if "connect" not in each and "websocket" not in each] == []


def until(page, condition):
    return wait_until(lambda: page.wait_for_timeout(50) or condition(), 60)


def place_of(page, x, y):
    """By the first chart's own coordinates."""
    script = """([x, y]) => {
        const view = [...Bokeh.index.all_views()].find(each => each.model.type == "Figure")
        const box = view.el.getBoundingClientRect()
        return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)]
    }"""
    return page.evaluate(script, [x, y])


def hover(page, x, y, expected):
    tips = page.locator(".bk-tooltip-content")
    until(page, lambda: page.mouse.move(x, y) or expected in "".join(tips.all_inner_texts()))
    return "".join(tips.all_inner_texts())


def filled(page):
    return page.evaluate(f"{HEAT}.filter(Number.isFinite).length")


def test_the_page_follows_a_real_run(cli, browser):
    cli.file(f"title = '{TITLE}'\n" + SLOW.replace("num = 12", "num = 48"))
    with watching(cli, browser, "c.zarr") as page:
        phase, ok = page.locator(".phase"), page.locator("#ok")
        assert phase.inner_text() == "waiting"
        run = cli.start("run", "s.toml", "--out", "c.zarr", "--workers", 1, env=cli.paced(0.3))
        until(page, lambda: chunks_done(cli.folder / "c.zarr") and page.locator("#left").count())
        assert page.locator("h1").inner_text() == TITLE
        assert phase.inner_text() == "running"
        assert page.get_by_text("Dask dashboard").get_attribute("href").startswith("http://127.")
        count, cells = ok.inner_text(), filled(page)
        until(page, lambda: ok.inner_text() != count and filled(page) > cells)
        assert page.locator("#left").inner_text()[0].isdigit()
        assert page.locator("#rate").inner_text()[0].isdigit()

        run.kill()
        until(page, lambda: phase.inner_text() == "stalled")
        assert page.get_by_text("Dask dashboard").count() == 0
        assert not page.get_by_text("running").count() and not page.locator("#left").count()
        cli("run", "s.toml", "--out", "c.zarr", "--workers", 1)
        until(page, lambda: phase.inner_text() == "finished" and filled(page) == 48 * 8)
        assert ok.inner_text() == "1,536"

        before, picture = page.evaluate(HEAT), page.screenshot()
        page.locator(".noUi-base:visible").last.click(position={"x": 20, "y": 3})
        until(page, lambda: max(page.evaluate(HEAT)) < min(before))
        assert page.screenshot() != picture
        page.get_by_label("Variable").select_option("basis")
        until(page, lambda: max(page.evaluate(HEAT) or [0]) < 0)
        assert len(page.evaluate(DATA.format("contours", "").replace(".value", ".label"))) > 2
        page.get_by_label("Across").select_option("gamma_z")
        until(page, lambda: len(page.evaluate(CUT)) == 4)

        cut = page.evaluate(CUT)
        page.mouse.click(*place_of(page, 1, 2))
        until(page, lambda: page.evaluate(CUT) != cut)
        cut = page.evaluate(CUT)
        page.reload()
        until(page, lambda: page.locator("#ok").count() and page.evaluate(CUT) == cut)
        assert page.get_by_label("Variable").input_value() == "basis"


def test_hover_gives_values_errors_and_reasons(cli, browser, client):
    axes = {"rho_z_R": [0, 0.9], "rho_z_y": [0, 0.9]}
    document = {
        "parameters": {"sigma_R": 0.3},
        "axes": axes,
        "cases": {"<i>a</i>": {}, "b": {"R0": 0}},
    }
    sweep.run(document, out=cli.folder / "c", client=client)
    with watching(cli, browser, "c") as page:
        assert "error [bp]" in hover(page, *place_of(page, 0, 0), "104.95")
        hover(page, *place_of(page, 1, 1), "invalid: the correlations are not positive")
        assert page.get_by_label("case").locator("option").first.inner_text() == "<i>a</i>"
        page.get_by_label("case").select_option(label="b")
        until(page, lambda: page.evaluate(HEAT)[0] > 180)


def test_one_axis_gives_a_line_and_an_overwrite_is_followed(cli, browser, client):
    cube = sweep.run(cli.file(TINY), out=cli.folder / "c", client=client).load()
    with watching(cli, browser, "c") as page:
        assert page.evaluate(CUT) == cube.par_spread.values.tolist()
        assert page.locator(".bk-Figure").count() == 1
        with pytest.warns(UserWarning, match="imprecise"):
            sweep.run(
                {"method": {"tolerance": 1e-15}},
                out=cli.folder / "c",
                client=client,
                overwrite=True,
            )
        until(page, lambda: page.get_by_text("the tolerance was not reached").count())
        assert page.locator("#imprecise").inner_text() == "1"
        until(page, lambda: page.get_by_text("≈ is imprecise").count())


def test_statuses_are_shown_if_they_are_asked_for(cli, browser, cube):
    with watching(cli, browser, cube, "--var", "status") as page:
        assert page.get_by_label("Variable").input_value() == "status"
        assert {*page.evaluate(HEAT)} == {1, 2}
        cli.server.send_signal(signal.SIGINT)
        until(page, lambda: page.get_by_text("This page has lost its server").count())


def test_hover_over_a_line_gives_that_names_figure(cli, browser, client):
    overrides = {"date": {"start": "2012-06-01", "stop": "2012-06-29"}, "hazard": "isda"}
    cube = sweep.run(
        SCENARIOS / "history.toml", out=cli.folder / "c", client=client, overrides=overrides
    )
    day = date(2012, 6, 13)
    with watching(cli, browser, "c", "--var", "implied_gamma_z") as page:
        for name in ("RURITA", "ZUBROW"):
            jump = cube.implied_gamma_z.sel(name=name, date=str(day)).item()
            tip = hover(page, *place_of(page, day.toordinal(), jump), name)
            assert f"{jump:.7g}" in tip and str(day) in tip


def test_a_book_has_controls_for_a_trade_and_for_the_change_from_today(cli, browser, client):
    value = sweep.run(SCENARIOS / "desk.toml", out=cli.folder / "c", client=client).value
    change = value - value.sel(quote_scale=1, gamma_z_shift=0)

    def shows(expected):
        return page.evaluate(HEAT) == pytest.approx(expected.values.T.ravel().tolist(), abs=1e-6)

    with watching(cli, browser, "c") as page:
        assert shows(value.sum("trade"))
        page.get_by_label("Change from").select_option("today")
        until(page, lambda: shows(change.sum("trade")))
        page.get_by_label("trade").select_option("euro 3Y")
        until(page, lambda: shows(change.sel(trade="euro 3Y")))
        page.set_viewport_size({"width": 380, "height": 800})
        until(page, lambda: page.evaluate("document.documentElement.scrollWidth") <= 380)
        assert page.locator(".bk-Figure").first.bounding_box()["width"] > 300


def test_samples_of_a_book_as_losses_and_as_a_scatter(cli, browser, client):
    cube = sweep.run(SCENARIOS / "value_at_risk.toml", out=cli.folder / "c", client=client)
    profit = (cube.value - cube.value.sel(sample="today")).sum("trade")
    samples, marks = DATA.format("samples", ""), DATA.format("marks", "").replace(".value", ".x")
    with watching(cli, browser, "c") as page:
        assert sum(page.evaluate(samples)) == 250
        assert page.evaluate(marks)[0] == pytest.approx(-np.sort(profit)[2])
        page.get_by_label("Change from").select_option("today")
        points = np.quantile(profit, [0.01, 0.5, 0.99])
        until(page, lambda: page.evaluate(marks) == pytest.approx(points))
        page.get_by_label("Across").select_option("quote_scale")
        until(page, lambda: page.evaluate(samples) == pytest.approx(profit.values.tolist()))
        page.wait_for_timeout(300)
        worst = profit.idxmin().item()
        place = (own.sel(sample=worst).item() for own in (cube.quote_scale, profit))
        hover(page, *place_of(page, *place), worst)
        page.get_by_label("Up").select_option("z0")
        until(
            page, lambda: page.evaluate(samples.replace(".value", ".y")) == cube.z0.values.tolist()
        )


@pytest.fixture(scope="module")
def profits(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("profits") / "p.zarr"
    with pytest.warns(UserWarning):
        days = {"date": {"start": "2026-05-04", "stop": "2026-05-22"}}
        return path, sweep.run(SCENARIOS / "day_pnl.toml", out=path, client=client, overrides=days)


TOTAL_LINE = """[...Bokeh.documents[0].all_models].filter(m => m.name == 'line').map(
    m => [...m.data.value]).at(-1) ?? []"""


def test_profit_has_controls_for_a_name_a_desk_and_a_day(cli, browser, profits):
    path, cube = profits

    def shows(is_chosen):
        expected = cube.pnl.where(is_chosen, 0).sum("trade").cumsum().values.tolist()
        return page.evaluate(TOTAL_LINE) == pytest.approx(expected, abs=1e-6)

    with watching(cli, browser, path, "--var", "pnl") as page:
        page.get_by_label("Desk").select_option("Credit")
        until(page, lambda: shows(cube.Desk == "Credit"))
        assert "RURITA" not in page.get_by_label("name").inner_text()
        page.get_by_label("name").select_option("NORDVK")
        until(page, lambda: shows((cube.Desk == "Credit") & (cube["name"] == "NORDVK")))
        page.get_by_label("date").select_option("2026-05-20")
        day = cube.pnl.sel(date="2026-05-20").where(cube["name"] == "NORDVK").sum().item()
        until(page, lambda: page.evaluate(DATA.format("bars", ""))[-1:] == pytest.approx([day]))
        page.get_by_label("date").select_option("(each)")
        until(page, lambda: shows(cube["name"] == "NORDVK"))


def test_hover_says_that_a_profit_is_cumulated_and_whose_a_hole_is(cli, browser, profits):
    path, cube = profits
    daily = cube.pnl.sum("trade")
    hole = str(cube.date[(cube.status == 2).any("trade")].values[0])[:10]
    name = cube["name"][cube.status.sel(date=hole) == 2].values[0]
    place = date.fromisoformat(hole).toordinal(), daily.cumsum().sel(date=hole).item()
    with watching(cli, browser, path, "--var", "pnl") as page:
        tip = hover(page, *place_of(page, *place), f"{place[1]:,.2f}")
        assert "cumulated pnl" in tip and f"{daily.sel(date=hole):,.2f}" in tip
        assert f"a hole, booked later: there is no value for {name}" in tip

        page.get_by_label("Variable").select_option("value")
        until(page, lambda: page.get_by_text("clean value").count())
        floor = page.evaluate(DATA.format("alone", "").replace(".value", ".y"))[0]
        tip = hover(page, *place_of(page, place[0], floor), f"there is no value for {name}")
        assert "no USD quotes" in tip and "NaN" not in tip


def test_the_keyboard_keeps_its_focus_and_two_quick_choices_both_stay(cli, browser, profits):
    with watching(cli, browser, profits[0]) as page:
        variable = page.get_by_label("Variable")
        options = variable.locator("option").all_inner_texts()
        start = options.index(variable.input_value())
        variable.focus()
        for step in (1, 2):
            page.keyboard.press("ArrowDown")
            until(page, lambda: f"var={options[start + step]}" in page.url)  # noqa: B023
            page.wait_for_timeout(300)
        page.get_by_label("Desk").select_option("Credit")
        page.get_by_label("currency").select_option("EUR")
        until(page, lambda: "at.Desk=Credit" in page.url and "at.currency=EUR" in page.url)
        assert page.get_by_label("Desk").input_value() == "Credit"


def test_nothing_up_gives_a_line_and_the_page_fits_a_phone(cli, browser, client):
    axes = {"R0": np.linspace(0.1, 0.6, 12).tolist(), "gamma_z": np.linspace(-1, 0, 12).tolist()}
    sweep.run({"axes": axes}, out=cli.folder / "c", client=client)
    with watching(cli, browser, "c") as page:
        page.get_by_label("Up").select_option("(nothing)")
        until(page, lambda: page.locator(".bk-Figure").count() == 1)
        assert len(page.evaluate(CUT)) == 12
        assert page.get_by_label("Up").input_value() == "(nothing)"

        phone = browser.new_page(viewport={"width": 375, "height": 700}, is_mobile=True)
        phone.goto(page.url)
        phone.locator("canvas").first.wait_for()
        assert phone.evaluate("[innerWidth, document.documentElement.scrollWidth]") == [375, 375]
        phone.close()


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_run_serves_its_own_page_and_leaves_no_server(cli, browser, is_killed):
    cli.file(SLOW.replace("num = 12", "num = 48"))
    words = "run", "s.toml", "--out", "c.zarr", "--workers", 1, "--watch"
    run = cli.start(*words, env=cli.paced(0.3))
    line = next(line for line in run.stderr if line.startswith("Watch it at "))
    (server,) = (child for child in run.children() if "watch" in child.cmdline())
    page = browser.new_page()
    page.goto(line.split()[-1])
    until(page, lambda: page.locator(".phase.running").count())
    if is_killed:
        run.kill()
        until(page, lambda: page.locator(".phase").inner_text() == "unknown")
    else:
        assert run.wait(120) == 0
        until(page, lambda: page.get_by_text("The controls no longer work").count())
        assert page.locator(".phase").inner_text() == "finished"
        assert page.locator("#ok").inner_text() == "1,536"
    page.close()
    wait_until(lambda: not server.is_running() or server.status() == "zombie", 20)
