"""The report, in a real browser with no network."""

import contextlib
import html
import re
import tomllib

import pytest

import sweep
from store.schema import VALUES
from tests.support import SCENARIOS, run_on

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HOSTILE = '</script><img src=x onerror="window.hit=1"> $$a$$ <!--'


@contextlib.contextmanager
def opened(cli, browser, cube, *words, width=1200, has_scripts=True):
    cli("report", cube, *words, "--out", "r.html", "--overwrite")
    file, trouble = cli.folder / "r.html", []
    assert file.stat().st_size < 10_000_000
    context = browser.new_context(
        offline=True, viewport={"width": width, "height": 1000}, java_script_enabled=has_scripts
    )
    page = context.new_page()
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on(
        "request", lambda r: r.url.startswith((file.as_uri(), "data:")) or trouble.append(r.url)
    )
    page.goto(file.as_uri())
    if has_scripts and page.locator("figure").count():
        page.locator("canvas").first.wait_for()
    yield page
    assert not page.evaluate("window.hit") and not page.locator("img[src=x]").count()
    context.close()
    assert trouble == []


def tooltip(page):
    box = page.locator("canvas").first.bounding_box()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 0.2 * box["height"])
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
            assert page.locator("figure").count() == 2
    with opened(cli, browser, "c.zarr", "--sel", "gamma_z=0", "--sel", "case=b") as page:
        assert "105.1" in page.locator("table").inner_text()


def desk(**changes):
    text = (SCENARIOS / "desk.toml").read_text()
    return tomllib.loads(text.replace('"ruritania', f'"{SCENARIOS}/ruritania')) | changes


def read(cli, cube, *words):
    """The report's text above its first section, and all of it."""
    cli("report", cube, *words, "--out", "r.html", "--overwrite")
    body = (cli.folder / "r.html").read_text().partition("<body>")[2].partition("<script")[0]
    body = re.sub("</?time>", "", body)
    texts = (re.sub(r"<[^>]*>|\s", " ", own) for own in (body.partition("<h2>")[0], body))
    return [" ".join(html.unescape(text).split()) for text in texts]


def test_the_top_has_todays_value_the_worst_cell_and_the_hedge(cli, client):
    cases = {"low recovery": {"R0": 0.25}, "as it is": {}}
    cube = sweep.run(desk(cases=cases), out=cli.folder / "c", client=client)
    total, at = cube.sum("trade"), {"case": "as it is", "quote_scale": 1, "gamma_z_shift": 0}
    today, (top, whole) = total.sel(at), read(cli, "c")
    worst = total.value.isel(total.value.argmin(...))
    assert "5 trades, valued on 2014-10-16, in USD" in top and "not today" not in top
    assert f"Value {today.value:,.0f} " in top and f"sell {-today.hedge_7Y:,.0f} of 7Y" in top
    assert f"Worst stress {worst - today.value:,.0f} At case = {worst.case.item()}, " in top
    assert f"quote_scale = {worst.quote_scale:g}, gamma_z_shift = {worst.gamma_z_shift:g}," in top
    for step in total.value.sel(case="as it is", quote_scale=1):
        assert f"{step:,.2f} {step - today.value:z,.2f}" in whole
    assert "--overwrite" in cli("report", "c", "--out", "r.html", status=2).stderr

    top, whole = read(cli, "c", "--sel", "currency=EUR", "--sel", "quote_scale=2")
    part = cube.value.sel(at | {"quote_scale": 2}).where(cube.currency == "EUR").sum()
    assert "the part with currency = EUR, quote_scale = 2 3 of the book's 5 trades" in top
    assert "--sel leaves out today's quote_scale = 1" in top
    assert f"total of this part {part:,.2f}" in whole


@pytest.mark.parametrize(
    ("changes", "lacking"),
    [
        ({"axes": {"R0": [0.25, 0.4, 0.45]}}, None),
        ({"axes": {"R0": [0.25, 0.45]}}, "the axis R0 lacks 0.4"),
        ({"axes": {"quote_scale": [2, 3]}}, "the axis quote_scale lacks 1"),
        ({"cases": {"a": {"fx_scale": 0.9}, "base": {"quote_shift_bp": 5}}}, "every case changes"),
        ({"cases": {"low": {"R0": 0.1}, "high": {"R0": 0.5}}}, "every case changes"),
        ({"cases": {"low": {"R0": 0.1}, "up": {"quote_scale": 2}}}, "every case changes"),
        (
            {
                "parameters": {"gamma_z": "implied"},
                "cases": {"low": {"R0": 0.1}, "quoted": {"R0": "market"}},
            },
            None,
        ),
        (
            {
                "parameters": {"R0": 0.4, "gamma_z": "implied", "quote_scale": 2},
                "cases": {"doubled": {}, "undone": {"quote_scale": 1}},
            },
            None,
        ),
        ({"samples": {"count": 8, "ranges": {"quote_scale": [0.5, 2]}}}, "one draw is not"),
        ({"parameters": {"R0": 0.4, "gamma_z": "implied", "fx_scale": 0.9}}, "fx_scale = 0.9"),
    ],
)
def test_the_headline_is_today_or_says_that_the_cube_lacks_it(cli, client, changes, lacking):
    lean = {"axes": {}, "variables": ["value"]}
    document = desk(**lean | changes)
    if "R0" in document["axes"]:
        del document["parameters"]["R0"]
    top, _ = read(cli, run_on(client, cli.folder, document))
    today = sweep.evaluate(desk(**lean)).value.sum()
    assert (f"Value {today:,.0f} " in top) == (not lacking) == ("lacks today" not in top)
    assert not lacking or lacking in top


def test_a_stress_that_gains_is_no_loss(cli, client):
    document = desk(axes={}, variables=["value"], cases={"today": {}, "same": {"fx_scale": 1}})
    top, _ = read(cli, run_on(client, cli.folder, document))
    assert "Worst stress no loss" in top


def test_value_at_risk_is_a_loss_and_profit_has_its_causes(cli, client):
    cube = sweep.run(SCENARIOS / "value_at_risk.toml", out=cli.folder / "v", client=client)
    losses = sorted((cube.value.sel(sample="today") - cube.value).sum("trade").values)
    assert f"Value at risk, 99% {losses[-3]:,.0f} " in read(cli, "v")[0]
    cube = sweep.run(SCENARIOS / "day_stress.toml", out=cli.folder / "p", client=client)
    day, (top, _) = cube.sel(case="today").sum("trade"), read(cli, "p")
    assert f"Profit and loss {day.pnl:,.0f} spread {day.pnl_spread:,.0f}; " in top


def wide_book(names=10):
    names = [f"The Commonwealth of Independent Provinces number {k}" for k in range(names)]
    quotes = [
        {"Ticker": name, "1Y": 80 + k, "3Y": 150, "5Y": 200, "7Y": 210, "10Y": 230}
        for k, name in enumerate(names)
    ]
    trades = [
        {"id": f"T{k}", "Ticker": names[k % len(names)], "side": "sell", "notional": (k + 1) * 2e7}
        | {"currency": "USD", "coupon_bp": 100, "maturity": f"{2028 + k % 7}-06-20"}
        for k in range(300)
    ]
    market = {"quotes": quotes, "names": "all", "trade_date": "2026-09-21", "hazard": "isda"}
    book = {"trades": trades, "measures": "all"}
    cases = {"today": {}, "wide": {"quote_scale": 2}}
    return {"market": market | {"domestic": "USD"}, "book": book, "cases": cases}


def test_a_wide_book_is_whole_on_paper_on_a_phone_and_with_no_scripts(cli, client, browser):
    cube = sweep.run(wide_book(), out=cli.folder / "c", client=client)
    value = cube.value.sel(case="today")
    overflow = """Math.max(...[...document.querySelectorAll('td, th, img, .answer b')].map(
        each => Math.floor(each.getBoundingClientRect().left) + each.scrollWidth))"""
    with opened(cli, browser, "c", width=360) as page:
        assert page.evaluate(overflow) <= 360 and not page.locator("img").first.is_visible()
        text = page.locator("body").inner_text()
        assert all(f"{own:,.2f}" in text for own in (value.min(), *value.groupby("name").sum()))
        assert "the other 2" in text and "number 9" in text
        # The numbers of bars are an axis's labels, for which a chart always makes room.
        axes = "[...Bokeh.documents[0].all_models].filter(m => m.type == 'LinearAxis')"
        change = (value.sum() - cube.value.sel(case="wide").sum()).item()
        assert f"\u2212{change:,.0f}" in page.evaluate(
            f"{axes}.flatMap(a => a.formatter.args.labels)"
        )
        assert "change of value [USD]" in page.evaluate(f"{axes}.map(a => a.axis_label?.text)")
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 687, "height": 1000})  # A4, within its margins
        assert page.evaluate(overflow) <= 687 and page.locator("img").first.is_visible()
    with opened(cli, browser, "c", has_scripts=False) as page:
        assert page.locator("img").first.bounding_box()["height"] > 100
        assert page.locator("td.loss").first.inner_text().startswith("-")


def test_large_cubes_and_samples_stay_small(cli, client, browser):
    side = {"start": 0.1, "stop": 0.9, "num": 330}
    sweep.run({"axes": {"R0": side, "z0": side}}, out=cli.folder / "c.zarr", client=client)
    with opened(cli, browser, "c.zarr", *(f"--var={name}" for name in VALUES)) as page:
        assert "thinned" in page.locator("body").inner_text()
    samples = {"count": 8192, "ranges": {"R0": {"mean": 0.4, "sd": 0.1}, "z0": [1, 2]}}
    sweep.run({"samples": samples}, out=cli.folder / "s.zarr", client=client)
    for words in ([], ["--x", "R0", "--y", "z0"]):
        with opened(cli, browser, "s.zarr", *words) as page:
            assert ("2,192 are left out" in page.locator("body").inner_text()) == bool(words)
