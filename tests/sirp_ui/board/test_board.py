"""The board in a browser, as planners use it."""

import re

import pytest
from playwright.sync_api import expect

from sirp_ui.board import jobs
from tests.sirp_core.planning.ledger.desk import load, solved
from tests.workspaces import one, rows
from warehouse.database import changing

pytestmark = pytest.mark.slow
expect.set_options(timeout=60_000)


@pytest.fixture
def board(browser, url, login):
    """Opens the page for one more planner. The test fails if it errs, or asks anything but the board and the tiles."""
    faults, contexts = [], []

    def board(charts=False):
        context = browser.new_context(
            viewport={"width": 1366, "height": 768}, http_credentials={"username": login[0], "password": login[1]}
        )
        contexts.append(context)
        context.route("http://127.0.0.1:9/**", lambda route: route.fulfill(status=204))
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda sent: sent.url.startswith((url, "http://127.0.0.1:9/")) or faults.append(sent.url))
        if not charts:
            # Plotly takes longer to load than all the rest, which does not wait for it.
            context.route("**/plotly.min.js", lambda route: route.fulfill(status=404))
        page.goto(url)
        page.wait_for_selector("[data-ready]" if charts else "#lanes .stop", timeout=60_000)
        return page

    yield board
    for context in contexts:
        context.close()
    assert not faults


def stop(page, site):
    return page.locator(f'#lanes .stop[data-site="{site}"]')


def row(page, vehicle):
    return page.locator(f'.lane[data-vehicle="{vehicle}"]')


def row_of(page, site):
    return page.locator(".lane", has=page.locator(f'.stop[data-site="{site}"]'))


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def set_quantity(page, site, quantity):
    stop(page, site).click()
    page.get_by_role("form", name="Quantities").get_by_label("Quantity").fill(str(quantity))
    press(page, "Set")
    expect(stop(page, site)).to_have_attribute("aria-label", re.compile(f", {quantity}$"))


def test_seeing(board):
    page = board(charts=True)
    expect(page.locator("#sites .site b")).to_have_text(["B", "A", "C", "E", "F"])
    expect(page.locator('#sites [data-site="B"]')).to_contain_text("<img src=x")
    assert page.evaluate("window.ran") is None
    assert page.evaluate("document.documentElement.scrollHeight") == 768
    expect(page.locator("#tiles img").first).to_have_attribute("src", re.compile(r"/\d+/\d+/\d+\.png$"))

    page.get_by_label("Find a site").fill("nowhere")
    expect(page.locator("#sites")).to_have_text("No site matches that.")
    page.get_by_label("Find a site").fill("camp")
    page.locator("#sites .site.warned").click()
    expect(page.locator("#details .notice").first).to_contain_text("an order is more than the site can hold")
    expect(page.locator("#stock-title")).to_have_text("Stock at E")
    page.wait_for_function("() => byId('stock').data.find(trace => trace.name === 'expected').y[0] === 8")

    page.get_by_label("Region").select_option("south")
    stop(page, "X").click()
    expect(page.locator("#details")).to_contain_text("which fits from")


def test_changing_by_pointer_and_keyboard_and_undoing(board):
    page = board(charts=True)
    published = page.locator("#cost b").inner_text()
    stop(page, "A").drag_to(row(page, 3).locator(".track"))
    expect(row(page, 3).locator(".stop")).to_have_text(["A"])
    expect(page.locator("#cost .change")).to_contain_text("+")
    stop(page, "B").drag_to(stop(page, "A"), target_position={"x": 2, "y": 10})
    expect(row(page, 3).locator(".stop")).to_have_text(["B", "A"])
    stop(page, "B").press("Shift+ArrowRight")
    expect(row(page, 3).locator(".stop")).to_have_text(["A", "B"])
    page.keyboard.press("Shift+PageDown")
    expect(page.locator('.day[aria-pressed="true"]')).to_contain_text("Tue")
    page.keyboard.press("Control+z")
    expect(page.locator("#redo")).to_be_enabled()

    page.reload()
    set_quantity(page, "A", 81)
    expect(row(page, 3).locator(".vehicle")).to_have_attribute("title", re.compile("Overloaded"))
    press(page, "Commit…")
    expect(page.locator("dialog")).to_contain_text("cannot be committed")
    press(page.locator("dialog"), "Close")
    for _ in range(4):
        press(page, "Undo")
    expect(page.locator("#undo")).to_be_disabled()
    expect(page.locator("#cost b")).to_have_text(published)


def test_locking_and_replanning(board, monkeypatch):
    page = board()
    set_quantity(page, "B", 9)
    locked_on = row_of(page, "B").get_attribute("data-vehicle")
    taken_out = row(page, row_of(page, "C").get_attribute("data-vehicle"))
    taken_out.locator(".vehicle").click()
    press(page, "Take out")
    expect(page.locator("#rules")).to_contain_text("1rule broken")
    press(page, "Replan")
    expect(page.locator("#rules")).to_contain_text("0rules broken")
    expect(taken_out.locator(".stop")).to_have_count(0)
    expect(stop(page, "C")).to_be_visible()
    expect(row(page, locked_on).locator(".stop.locked")).to_have_attribute("aria-label", re.compile("^B .*, 9$"))

    # So small a plan would be made before the button could be pressed.
    replan = jobs.replan
    monkeypatch.setattr(jobs, "replan", lambda plans, shown, job: job.stopping.wait(60) and replan(plans, shown, job))
    press(page, "Replan")
    press(page, "Stop")
    expect(page.locator("#toast")).to_contain_text("Stopped")

    monkeypatch.setattr(jobs, "replan", lambda *_: "Over before the page asked.")
    press(page, "Replan")
    expect(page.locator("#toast")).to_have_text("Over before the page asked.")


def commit(page):
    press(page, "Commit…")
    changes = page.locator("dialog[open] .content").inner_text()
    press(page, "Commit")
    expect(page.locator("dialog[open] h2")).to_have_text("Committed", timeout=180_000)
    return changes


@pytest.mark.usefixtures("prefect")
def test_two_planners_commit_and_neither_loses_work(board, space):
    first, second = board(), board()
    set_quantity(first, "C", 21)
    second.locator('#sites [data-site="F"]').click()
    second.locator(".day").first.click()
    form = second.get_by_role("form", name="Add")
    form.get_by_label("Quantity").fill("2")
    form.get_by_label("Phoned order").check()
    press(second, "Best places")
    second.locator(".offer").first.click()
    expect(stop(second, "F")).to_be_visible()
    second.get_by_label("Region").select_option("south")
    stop(second, "X").click()
    second.get_by_text("Add a stop or a phoned order").click()
    form.get_by_label("Phoned order").check()
    for label, text in {"Quantity": "17", "From": "14:00", "Until": "14:59"}.items():
        form.get_by_label(label).fill(text)
    press(second, "Best places")
    second.locator(".offer").first.click()
    expect(stop(second, "X")).to_have_attribute("aria-label", re.compile("X, 14:.., 17"))

    assert "1 resized" in commit(first)
    first.evaluate("window.print = () => {}")
    press(first, "Print the drivers' sheets")
    expect(first.locator("#paper tr", has_text="Bus yard")).to_contain_text("21")
    expect(first.locator("#paper article", has_text="Bus yard")).to_contain_text("start at 08:00")

    expect(second.locator("#banner")).to_contain_text("committed another plan")
    press(second, "Commit…")
    press(second, "Keep both")
    expect(second.locator("#banner")).to_be_hidden()
    assert "1 added, 0 moved, 0 dropped, 1 resized" in commit(second)
    driven = dict(rows(space, "SELECT site_id, quantity FROM deliveries WHERE committed"))
    assert [driven[site] for site in "CFX"] == [21, 2, 17]
    assert one(space, "SELECT label FROM latest_runs") == "Edited on the board"
    north, south = (network.records.orders.set_index("site_id") for network in load(space))
    assert north["opens"].isna().all()
    assert (north.loc["F", "quantity"], *south.loc["X", ["quantity", "opens", "closes"]]) == (2, 17, 840, 899)
    expect(stop(first, "F")).to_be_visible()


def test_the_page_follows_the_plan_in_force_however_it_hears_of_it(board, space):
    """A commit changes the warehouse more than once, and any request may be the first to find that."""
    page = board()
    published = []

    def ingest():
        with changing(space):
            pass

    meanwhile = iter([ingest, lambda: published.append(solved(space))])

    def after_the_next_change(route):
        next(meanwhile)()
        route.continue_()

    page.route("**/status*", after_the_next_change, times=2)
    expect(page.locator("#toast")).to_contain_text("A newer plan")
    expect(page.get_by_label("Plan", exact=True)).to_have_value(published[0])

    press(page, "Drivers' sheets")
    newest = solved(space)
    page.route(f"**/plans/{newest}?*", lambda route: route.abort(), times=1)
    expect(page.locator("#banner")).to_contain_text("not the plan in force")
    press(page.locator("dialog"), "Close")
    expect(page.get_by_label("Plan", exact=True)).to_have_value(newest)
    expect(page.locator("#banner")).to_be_hidden()
