"""The dashboard in headless Chromium."""

import signal

from playwright.async_api import expect

from gateway.simulator import RegisterBank, create
from tests.web.client import AS_IF_EXPOSED, TOKEN

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def value_of(scope, point):
    return scope.locator(f'[data-key="{point}"] .reading')


async def open_device(page, site, name="pool"):
    await page.goto(f"{site.url}#token={TOKEN}")
    await page.get_by_role("link", name=name).click()
    return page.get_by_role("dialog")


async def test_a_value_changes_a_setting_is_written_and_the_chlorine_is_calibrated(site, page):
    sensor = await site.start_pool({"chlorine": 1.0, "sensitivity": 1.2, "calibration_time": 600})
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    await page.goto(f"{site.url}#token={TOKEN}")
    await expect(value_of(page, "chlorine")).to_have_text("1.20 mg/L")
    assert page.url == site.url
    sensor.chlorine = 5.0
    await expect(value_of(page, "chlorine")).to_have_text("6.00 mg/L")

    await page.get_by_role("link", name="pool").click()
    dialog = page.get_by_role("dialog")
    await button(page, "Change pH value").click()
    await dialog.get_by_label("New value").fill("15")
    await button(dialog, "Write").click()
    await expect(dialog).to_contain_text("above the maximum of 14")
    await dialog.get_by_label("New value").fill("7.2")
    await button(dialog, "Write").click()
    await expect(dialog).to_contain_text("The value is now 7.20 pH")
    assert (sensor.holding[0x24], len(sensor.writes)) == (720, 1)
    await button(dialog, "Close").click()

    await button(page, "Open: Calibrate slope").click()
    await expect(dialog).to_contain_text("Put the probe in the standard solution")
    await expect(value_of(dialog, "chlorine")).to_have_text("6.00 mg/L")
    await dialog.get_by_label("Standard").fill("5")
    await button(dialog, "Start").click()
    await expect(dialog).to_contain_text("Waiting for a steady signal")
    await expect(dialog.locator('[data-key="chlorine"]')).to_contain_text("Calibrating")
    clock = sensor.clock
    sensor.clock = lambda: clock() + 600
    await expect(dialog.get_by_role("row", name="Slope").get_by_role("cell")).to_have_text(
        ["100.0 %", "120.0 %"]
    )
    await expect(value_of(dialog, "chlorine")).to_have_text("5.00 mg/L")
    await expect(dialog.locator(".earlier")).to_contain_text("Slope 100 → 120")
    assert sensor.holding[0x1C] == 1200
    await button(dialog, "Close").click()
    await expect(page.locator("aside")).to_contain_text("Calibrate slope with standard 5")

    await page.get_by_role("link", name="History").click()
    await expect(page.locator("main .entry .badge")).to_have_text(["Done", "Done", "Rejected"])
    await page.get_by_role("link", name="Buses").click()
    await expect(page.get_by_role("region", name="Latest frames on line1")).to_contain_text(
        "unit 1: read input 0"
    )
    assert all(url.startswith(site.url) and TOKEN not in url.partition("#")[0] for url in asked)


async def test_a_calibration_is_rejoined_after_a_reload_and_cancelled(site, page):
    await site.start_pool({"calibration_time": 600})
    dialog = await open_device(page, site)
    await button(page, "Open: Calibrate zero").click()
    await button(dialog, "Start").click()
    await expect(dialog).to_contain_text("Calibrate the slope first")
    await button(dialog, "Close").click()

    await button(page, "Open: Calibrate slope").click()
    await dialog.get_by_label("Standard").fill("5")
    await button(dialog, "Start").click()
    await expect(button(dialog, "Cancel it")).to_be_visible()
    await page.reload()
    await button(page, "Show progress").click()
    await button(dialog, "Cancel it").click()
    await expect(dialog.get_by_role("alert")).to_contain_text("Cancelled.")


async def test_a_two_point_correction(site, page):
    tank = RegisterBank(holding={0: 12})
    await site.start({1: tank}, {"tank": {"points": {"level": {"address": 0, "scale": 0.1, "unit": "m"}}}})
    dialog = await open_device(page, site, "tank")
    await button(page, "Open: Correct a reading").click()
    await button(dialog, "Next").click()
    for number, (register, reference) in enumerate([(12, "1"), (52, "9")], 1):
        tank.holding[0] = register
        await dialog.get_by_label("Reference value").fill(reference)
        await button(dialog, "Capture").click()
        cells = dialog.get_by_role("row", name=f"Capture {number}").get_by_role("cell")
        await expect(cells).to_have_text([f"{register / 10} m", f"{reference}.0 m"])

    await page.reload()
    await button(page, "Continue").click()
    await button(dialog, "Apply the correction").click()
    await expect(dialog.get_by_role("cell")).to_have_text(["none", "1.2:1, 5.2:9"])
    tank.holding[0] = 32
    await expect(value_of(dialog, "level")).to_have_text("5.0 m")
    await site.rig.mqtt.first("modbus/tank/telemetry", lambda message: message["values"]["level"] == 5)

    await button(dialog, "Close").click()
    await button(page, "Open: Correct a reading").click()
    await button(dialog, "Remove…").click()
    await button(dialog, "Start").click()
    await expect(value_of(page.locator("main"), "level")).to_have_text("3.2 m")


async def test_unlocking_and_writing_by_keyboard_alone(site, page):
    sensor = await site.start_pool()

    async def tab_to(target):
        await expect(target).to_be_visible()
        for _ in range(30):
            await page.keyboard.press("Tab")
            if await target.evaluate("element => element === document.activeElement"):
                return
        raise AssertionError(f"Tab never reaches {target}")

    await page.goto(site.url)
    await tab_to(page.get_by_role("link", name="pool"))
    await page.keyboard.press("Enter")
    change = button(page, "Change pH value")
    await tab_to(change)
    sensor.chlorine = 2.0
    await expect(value_of(page, "chlorine")).to_have_text("2.00 mg/L")
    await page.keyboard.press("Enter")
    await page.keyboard.type("wrong\n")
    await expect(page.get_by_text("That is not the token.")).to_be_visible()
    await page.keyboard.press("Control+a")
    await page.keyboard.type(f"{TOKEN}\n")
    await expect(page.get_by_label("New value")).to_be_focused()
    await page.keyboard.type("6.5\n")
    await expect(page.get_by_text("The value is now 6.50 pH")).to_be_visible()
    await page.keyboard.press("Escape")
    await expect(change).to_be_focused()
    assert sensor.holding[0x24] == 650

    await button(page, "Lock").click()
    await expect(button(page, "Unlock")).to_be_visible()


async def test_without_a_token_the_page_is_read_only(site, page):
    await site.start_pool(token=None)
    dialog = await open_device(page, site)
    await button(page, "Change pH value").click()
    await expect(dialog).to_contain_text("This dashboard is read-only")
    await expect(dialog.locator("input")).to_have_count(0)


async def test_beyond_loopback_the_token_is_the_browsers_password(site, browser):
    sensor = await site.start_pool(host=AS_IF_EXPOSED)
    page = await browser.new_page(http_credentials={"username": "", "password": TOKEN})
    await page.goto(f"{site.url}#/devices/pool")
    await button(page, "Change Temperature compensation").click()
    await page.get_by_label("New value").select_option("manual")
    await button(page, "Write").click()
    await expect(page.get_by_text("The value is now manual")).to_be_visible()
    assert sensor.holding[0x20] == 0


async def test_it_says_when_it_has_lost_the_gateway_and_recovers(site, page):
    await site.start_pool()
    await page.goto(site.url)
    tiles, alert = page.locator(".tiles"), page.get_by_role("alert")
    await expect(value_of(page, "chlorine")).to_have_text("9.98 mg/L")

    site.service.process.send_signal(signal.SIGSTOP)
    try:
        await expect(alert).to_contain_text("Lost the gateway")
        await expect(tiles).to_have_css("opacity", "0.4")
    finally:
        site.service.process.send_signal(signal.SIGCONT)
    await expect(alert).to_have_count(0)
    await expect(tiles).to_have_css("opacity", "1")

    site.server.stop()
    await expect(page.locator("article")).to_contain_text("No response")
    await expect(value_of(page, "chlorine")).to_have_text("–")
    await site.service.stop()
    await expect(alert).to_contain_text("Lost the gateway")


async def test_text_is_never_markup_and_numbers_are_exact(site, page):
    text = MARKUP.encode().ljust(40, b"\0")
    words = {10 + n: int.from_bytes(text[2 * n : 2 * n + 2]) for n in range(20)}
    meter = RegisterBank(holding={0: 0xFFFF, 1: 0xFFFF, 2: 0xFFFF, 3: 0xFFFF} | words)
    points = {
        "energy": {"address": 0, "type": "uint64", "writable": True},
        "constructor": {
            "address": 10,
            "type": "string",
            "length": 20,
            "label": MARKUP,
            "description": MARKUP,
        },
    }
    await site.start({1: meter}, {"zähler": {"label": MARKUP, "points": points}})
    dialog = await open_device(page, site, MARKUP)
    await expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    await expect(value_of(page, "constructor")).to_have_text(MARKUP)
    await expect(value_of(page, "energy")).to_have_text(str(2**64 - 1))

    await button(page, "Change Energy").click()
    await dialog.get_by_label("New value").fill(MARKUP)
    await button(dialog, "Write").click()
    await expect(dialog).to_contain_text(MARKUP)
    await expect(page.locator("main img, main b, dialog img, dialog b")).to_have_count(0)
    await dialog.get_by_label("New value").fill(str(2**53 + 1))
    await button(dialog, "Write").click()
    await expect(dialog).to_contain_text(f"The value is now {2**53 + 1}.")
    assert [meter.holding[n] for n in range(4)] == [0x20, 0, 0, 1]


async def test_a_large_site_is_paged_and_searched(site, page):
    tank = {"points": {"level": {"address": 0}}, "interval": "10s"}
    units = {n: RegisterBank(holding={0: n}) for n in range(1, 61)}
    await site.start(units, {f"tank{n}": tank | {"unit_id": n} for n in units})
    await page.goto(site.url)
    await expect(page.locator("article")).to_have_count(24)
    await button(page, "Next").click()
    await expect(page.locator("article h2").first).to_have_text("tank25")
    await page.get_by_label("Search devices").fill("tank57")
    await expect(value_of(page, "level")).to_have_text(["57"])
    await page.goto(f"{site.url}#/devices/tank61")
    await expect(page.get_by_role("alert")).to_contain_text("There is no device 'tank61'")


async def test_every_instrument_fits_a_phone(site, page):
    profiles = ["fcl1210", "panel-indicator", "hikmicro-pyrometer", "tt510", "ct-controller", "dam-e-rtd"]
    devices = {name: {"profile": name, "unit_id": n, "interval": "1s"} for n, name in enumerate(profiles, 1)}
    await site.start({n: create(name) for n, name in enumerate(profiles, 1)}, devices)
    await page.set_viewport_size({"width": 360, "height": 740})
    for view in ("devices", "buses", "history", *(f"devices/{name}" for name in profiles)):
        await page.goto(f"{site.url}#/{view}")
        await expect(page.get_by_role("heading", level=1)).to_have_text(view.split("/")[-1], ignore_case=True)
        if "/" in view:
            await page.get_by_label("Advanced").check()
        await expect(page.locator("main .card").first).to_be_visible()
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360, view
