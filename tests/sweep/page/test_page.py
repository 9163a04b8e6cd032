"""The live page, in a real browser."""

import contextlib
import os
import signal

import numpy as np
import pytest

import sweep
from sweep.page.charts import _ticks
from tests.support import SCENARIOS, SLOW, TINY, chunks_done, wait_until

TITLE = '<b>x</b> & "y" $$z$$'
DATA = "[...[...Bokeh.documents[0].all_models].findLast(m => m.name == '{}').data.value{} ?? []]"
HEAT, CUT = DATA.format("heat", "[0]"), DATA.format("cut", "")


@contextlib.contextmanager
def watching(cli, browser, cube, *words):
    # Bokeh would let this take the place of the page's own origins.
    environment = os.environ | {"BOKEH_ALLOW_WS_ORIGIN": "other.invalid"}
    server = cli.start("watch", cube, *words, "--port", 0, env=environment)
    url = server.stdout.readline().strip()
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
    assert trouble == []


def until(page, condition):
    return wait_until(lambda: page.wait_for_timeout(50) or condition())


def filled(page):
    return page.evaluate(f"{HEAT}.filter(Number.isFinite).length")


def test_the_page_follows_a_real_run(cli, browser):
    cli.file(f"title = '{TITLE}'\n" + SLOW.replace("num = 12", "num = 48"))
    run = cli.start("run", "s.toml", "--out", "c.zarr", "--workers", 1, env=cli.paced(0.3))
    wait_until(lambda: chunks_done(cli.folder / "c.zarr"))
    with watching(cli, browser, "c.zarr") as page:
        phase, ok = page.locator(".phase"), page.locator("#ok")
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
        cli("run", "s.toml", "--out", "c.zarr", "--workers", 1)
        until(page, lambda: phase.inner_text() == "finished" and filled(page) == 48 * 8)
        assert ok.inner_text() == "1,536"

        before, picture = page.evaluate(HEAT), page.screenshot()
        page.locator(".noUi-base").first.click(position={"x": 20, "y": 3})
        until(page, lambda: max(page.evaluate(HEAT)) < min(before))
        assert page.screenshot() != picture
        page.get_by_label("Variable").select_option("basis")
        until(page, lambda: max(page.evaluate(HEAT) or [0]) < 0)
        assert len(page.evaluate(DATA.format("contours", "").replace(".value", ".label"))) > 2
        page.get_by_label("Across").select_option("gamma_z")
        until(page, lambda: len(page.evaluate(CUT)) == 4)


def test_hover_gives_values_errors_and_reasons(cli, browser, client):
    axes = {"rho_z_R": [0, 0.9], "rho_z_y": [0, 0.9]}
    document = {
        "parameters": {"sigma_R": 0.3},
        "axes": axes,
        "cases": {"<i>a</i>": {}, "b": {"R0": 0}},
    }
    sweep.run(document, out=cli.folder / "c", client=client)
    with watching(cli, browser, "c") as page:
        chart = page.locator(".bk-Figure").first.bounding_box()

        def hover(across, down, expected):
            x, y = chart["x"] + across * chart["width"], chart["y"] + down * chart["height"]
            tip = page.locator(".bk-tooltip-content").first
            until(
                page,
                lambda: page.mouse.move(x, y) or (tip.count() and expected in tip.inner_text()),
            )
            return tip.inner_text()

        assert "error [bp]" in hover(0.3, 0.7, "104.95")
        hover(0.7, 0.2, "invalid: the correlations are not positive semi-definite")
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


def test_ticks_are_round_and_lie_where_their_values_do():
    ticks = _ticks(np.linspace(-0.8, 0.8, 100).tolist())
    assert list(ticks.values()) == ["-0.8", "-0.6", "-0.4", "-0.2", "0", "0.2", "0.4", "0.6", "0.8"]
    assert list(ticks) == pytest.approx(np.linspace(0, 99, 9))
    assert list(_ticks(np.geomspace(0.1, 1, 30).tolist()).values()) == ["0.1", "0.2", "0.5", "1"]


def test_samples_of_a_book_as_a_histogram_and_a_scatter(cli, browser, client):
    cube = sweep.run(SCENARIOS / "value_at_risk.toml", out=cli.folder / "c", client=client)
    profit = (cube.value - cube.value.sel(sample="today")).sum("trade")
    samples, marks = DATA.format("samples", ""), DATA.format("marks", "").replace(".value", ".x")
    with watching(cli, browser, "c", "--sum", "trade", "--minus", "sample=today") as page:
        assert sum(page.evaluate(samples)) == 251
        assert page.evaluate(marks) == pytest.approx(np.quantile(profit, [0.01, 0.5, 0.99]))
        page.get_by_label("Against").select_option("quote_scale")
        until(page, lambda: page.evaluate(samples) == pytest.approx(profit.values.tolist()))
        page.get_by_label("And").select_option("z0")
        until(
            page, lambda: page.evaluate(samples.replace(".value", ".y")) == cube.z0.values.tolist()
        )
