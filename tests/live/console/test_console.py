import re
import signal

import pytest
from playwright.sync_api import expect

from tests.live.rig import eventually

CFS = 0.3048**3
MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'
WHEN_LOST = """() => {
    const banner = document.getElementById("lost"), began = performance.now();
    return new Promise((resolve) => {
        const look = () => banner.hidden || resolve(performance.now() - began);
        new MutationObserver(look).observe(banner, { attributes: true });
        look();
    });
}"""


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def preview(page, cfs, reason, hours=12):
    button(page, "Override").click()
    page.get_by_label("Release (cfs)").fill(str(cfs))
    page.get_by_label("Duration").fill(str(hours))
    page.get_by_label("Reason").fill(reason)
    button(page, "Preview").click()
    expect(page.get_by_role("dialog")).to_contain_text("against the plan")


def confirm(page):
    button(page, "Confirm override").click()
    expect(page.get_by_role("dialog")).to_be_hidden()


def tab_to(page, target):
    for _ in range(60):
        if target.evaluate("node => node === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab never reaches {target}")


def test_a_stranger_sees_only_the_sign_in(dam, visit):
    page = visit(dam.url)
    page.get_by_label("Name").fill("olga")
    page.get_by_label("Password").fill("a guess")
    button(page, "Sign in").click()
    expect(page.locator("#sign-in")).to_contain_text("The name or the password is wrong.")
    assert "lake" not in page.locator("body").text_content()


def test_an_override_is_previewed_confirmed_published_and_expires(dam, sign_in):
    page = sign_in("olga")
    expect(page.locator(".figures")).to_contain_text("377.30 ft")  # 115 m
    preview(page, 3000, "Boat race")
    assert dam.tick().body["source"] == "mpc"

    confirm(page)
    expect(page.locator(".standing")).to_contain_text("12 h left")
    heard = dam.tick()
    assert (heard.topic, heard.body["source"]) == ("setpoint/lake", "override")
    assert heard.body["release_m3s"] == pytest.approx(3000 * CFS)
    expect(page.locator(".standing")).to_contain_text("6 h left")
    expect(page.locator("#command")).to_contain_text("Operator olga")
    expect(page.locator("#site")).to_contain_text(f"{heard.body['time'][11:16]} America/New York")

    assert dam.tick().body["source"] == "mpc"
    expect(page.locator(".standing")).to_be_hidden()
    expect(page.locator("#command")).to_contain_text("In command Forebay")


def test_alarms_are_acknowledged_and_consent_is_given(dam, sign_in):
    page = sign_in("olga")
    flood = {"lake_level": 119.8, "river": 600.0}
    dam.tick(hours=96, **flood)
    assert dam.tick(**flood).body["outlets"]["gates"] == 0

    alarm = page.locator(".alarm", has_text="opens no further until an operator consents")
    expect(alarm).to_contain_text("Critical")
    alarm.get_by_role("button", name="Acknowledge").click()
    expect(alarm).to_contain_text("Acknowledged by olga")

    button(page, "Consent to open lake/gates").click()
    button(page, "Give consent").click()
    expect(page.locator("#alarms")).to_contain_text("Consent given")
    assert dam.tick(**flood).body["outlets"]["gates"] > 0


def test_a_dead_service_is_noticed_and_a_restarted_one_found_again(dam, sign_in):
    page = sign_in("olga")
    trends = f"{dam.url}/api/trends/lake"
    before = page.request.get(trends).json()["past"]["times"]
    dam.kill()
    try:
        assert page.evaluate(WHEN_LOST) < 5000
        expect(page.locator(".figure").first).to_have_text("— ft")
        expect(page.locator("#cascade")).not_to_contain_text("377")
        expect(page.locator("#command")).to_contain_text("Mode Unknown")
        expect(button(page, "Override")).to_be_disabled()
    finally:
        dam.start()

    dam.tick(lake_level=115.0, lake_release=81.0)
    expect(page.locator("#lost")).to_be_hidden()
    expect(page.locator(".figures")).to_contain_text("2,860 cfs")
    expect(button(page, "Override")).to_be_enabled()
    assert before[-2] in page.request.get(trends).json()["past"]["times"]


def test_a_service_that_hangs_is_noticed_too(dam, sign_in):
    page = sign_in("vera")
    dam.process.popen.send_signal(signal.SIGSTOP)
    try:
        assert page.evaluate(WHEN_LOST) < 5000
    finally:
        dam.process.popen.send_signal(signal.SIGCONT)
    expect(page.locator("#lost")).to_be_hidden()


def test_a_viewer_can_change_nothing(dam, sign_in, client):
    asked = {"release_m3s": 80.0, "duration_s": 86400.0, "reason": "drill"}
    dam.command(client, "PUT", "/api/overrides/lake", **asked)
    page = sign_in("vera")
    expect(page.locator(".standing")).to_be_visible()
    expect(page.locator(".alarm").first).to_be_visible()
    commands = re.compile("^(Override|End override|Change mode|Acknowledge|Consent|Withdraw|Pause)")
    expect(page.get_by_role("button", name=commands)).to_have_count(0)
    assert page.request.delete(f"{dam.url}/api/overrides/lake").status == 403
    assert page.request.put(f"{dam.url}/api/demo/pace", data={"paused": True}).status == 404


def test_markup_stays_text_in_the_page_and_in_charts(dam, sign_in, client):
    page = sign_in("olga", charts=True)
    expect(page.locator("#trends .scatterlayer")).to_have_count(4)
    expect(page.locator("#water-value .hm image")).to_be_visible()
    asked = {"release_m3s": 80.0, "duration_s": 86400.0, "reason": MARKUP}
    dam.command(client, "PUT", "/api/overrides/lake", author="<b>eve</b>", **asked)
    dam.tick()
    for place in (".standing", ".why", "#journal"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(page.locator("#command")).to_contain_text("<b>eve</b>")

    page.get_by_label("Search the journal").fill("onerror")
    expect(page.locator("#journal")).not_to_contain_text("Mode set to")
    page.get_by_role("button", name="Decision").first.click()
    expect(page.get_by_role("dialog")).to_contain_text(MARKUP)
    expect(page.get_by_role("row", name="lake/level")).to_contain_text("377.30 ft")

    page.evaluate(
        """async (name) => {
            const { draw, line } = await import("/console/plot.js");
            const node = document.createElement("div");
            document.querySelector("dialog").append(node);
            await draw(node, [line(name, ["2020-01-01"], [1])], { showlegend: true });
        }""",
        MARKUP,
    )
    expect(page.locator("dialog .legendtext")).to_have_text(MARKUP)
    expect(page.locator("img, b")).to_have_count(0)


def test_the_later_of_two_operators_is_told(dam, sign_in):
    olga, omar = sign_in("olga"), sign_in("omar")
    preview(olga, 3000, "Boat race")
    preview(omar, 2000, "Survey")
    confirm(olga)
    button(omar, "Confirm override").click()
    expect(omar.get_by_role("dialog")).to_contain_text(re.compile("state has changed.*olga"))
    assert dam.tick().body["release_m3s"] == pytest.approx(3000 * CFS)

    button(omar, "Preview").click()
    confirm(omar)
    assert dam.tick().body["release_m3s"] == pytest.approx(2000 * CFS)


def test_it_works_by_keyboard_and_a_broken_limit_must_be_accepted(dam, sign_in):
    page = sign_in("olga")
    keys, dialog = page.keyboard, page.get_by_role("dialog")

    def press(name):
        expect(button(page, name)).to_be_enabled()
        tab_to(page, button(page, name))
        keys.press("Enter")

    def give_reason(text):
        tab_to(page, page.get_by_label("Reason"))
        keys.type(f"{text}\n")

    press("Override")
    keys.press("Control+A")
    keys.type("0")
    give_reason("Divers")
    expect(dialog).to_contain_text("I accept breaking fish, by 353 cfs")
    press("Confirm override")
    expect(dialog.get_by_role("checkbox")).to_be_focused()
    keys.press("Space")
    press("Confirm override")
    expect(page.locator(".standing")).to_contain_text("Divers")
    expect(button(page, "Override")).to_be_focused()

    press("End override")
    keys.press("Escape")
    expect(dialog).to_be_hidden()
    press("End override")
    give_reason("Done")
    expect(page.locator(".standing")).to_be_hidden()

    press("Change mode")
    keys.press("ArrowUp")
    give_reason("Handover")
    expect(page.locator("#command")).to_contain_text("Mode Manual")


def test_an_override_that_cannot_reach_the_plant_is_shown_as_not_in_effect(dam, sign_in):
    page = sign_in("olga")
    preview(page, 3000, "Boat race")
    dam.broker.stop()
    try:
        expect(page.locator("#alarms")).to_contain_text("broker")
        button(page, "Confirm override").click()
        expect(page.get_by_role("dialog")).to_contain_text("Accepted, but not in effect")
        expect(page.locator("#command")).not_to_contain_text("Operator olga")
    finally:
        dam.broker.start()


def test_the_demos_link_opens_a_moving_console_with_its_controls(start, visit, client):
    demo = start("demo", "--no-browser", "--listen", "127.0.0.1:0")
    link = eventually(lambda: re.search(r"(http://\S+)/api/link\S+\n", demo.output), "the link")
    page = visit(link[0].strip())
    button(page, "Pause").click()
    expect(page.locator("#demo")).to_contain_text("paused")
    assert client.get(link[0].strip()).status == 401
    assert client.put(f"{link[1]}/api/demo/pace", data={"paused": False}).status == 401

    button(page, "Resume").click()
    page.get_by_label("Speed").select_option("43200")
    expect(page.locator("#site")).not_to_contain_text(re.compile("Sat 6 Jul|—"))
    eventually(lambda: "to make room" in demo.output, "the flood to be seen coming")
    page.get_by_label("Speed").select_option("10800")
    for fault in ("Dead sensor", "Stuck gate", "Flood"):
        button(page, fault).click()
        expect(page.locator("#demo")).to_contain_text(f"{fault} at")
    expect(page.locator("#alarms")).to_contain_text("lake/level")
    button(page, "End faults").click()
    expect(button(page, "End faults")).to_be_hidden()
    assert demo.stop(signal.SIGINT) == 0


def test_a_large_system_is_a_list_to_search(dam, sign_in):
    page = sign_in("olga")

    def with_weirs(route):
        cascade = route.fetch().json()
        weir = {"kind": "run_of_river", "to": [], "bounds": [], "level_m": None, "flow_m3s": 12.0}
        cascade["nodes"] = [{**weir, "name": f"weir{n}"} for n in range(40)] + cascade["nodes"]
        route.fulfill(json=cascade)

    page.route("**/api/cascade", with_weirs)
    rows = page.locator(".stations li")
    expect(rows).to_have_count(41)
    page.get_by_label("Find a place").fill("LAK")
    expect(rows).to_have_count(1)
    expect(rows.get_by_role("button")).to_have_attribute("aria-pressed", "true")
    page.get_by_label("Find a place").fill("")
    dam.tick(lake_level=5000.0)
    expect(rows.first).to_contain_text("lake")
    page.unroute_all(behavior="ignoreErrors")
