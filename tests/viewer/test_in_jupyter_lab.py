"""The whole viewer, as a user has it: in JupyterLab, in a browser."""

import re
from urllib.parse import urlsplit

import numpy as np
import pytest

from tests.viewer.jupyter_lab import PATIENCE, chromium, chromium_path, jupyter_lab

MARKUP = "<img src=x onerror=alert(1)>"
BRIGHT, DARK = re.compile(r"\(2\d\d, "), re.compile(r"\(\d\d?, ")
ROWS, COLUMNS = 30, 40
CELLS = [
    f"""import numpy as np, spectrax as sx
cube = sx.simulate.apple_leaf({ROWS}, {COLUMNS}, 76).compute().assign_attrs(long_name={MARKUP!r})
cube["x"] = ("x", 500 + 2 * np.arange({COLUMNS}), {{"units": "m"}})
cube["y"] = ("y", 900 - 2 * np.arange({ROWS}), {{"units": "m"}})
cube[2, 3], cube[2, 5] = np.nan, 9
viewer = cube[::-1].nir.explore()
viewer""",
    """labels = viewer.labels[::-1]
print(list(viewer.shapes), viewer.pixel, viewer.recipe, sep="\\n")
print("labels", *labels.values.ravel(), "end")""",
    f"""corner = cube.nir.regions({{{MARKUP!r}: {{"x": (500, 538), "y": (872, 900)}}}})
viewer.overlay = corner.chunk(7)""",
    "viewer.overlay = cube.mean('wavelength')",
    "viewer.overlay = None",
]


class Canvas:
    """Finds image pixels on the page while the whole image is in view."""

    def __init__(self, page):
        self.page, self.node = page, page.locator(".sx-picture canvas")

    def point(self, across, down):
        box = self.node.bounding_box()
        scale = min(box["width"] / COLUMNS, box["height"] / ROWS)
        return (
            box["x"] + box["width"] / 2 + scale * (across - COLUMNS / 2),
            box["y"] + box["height"] / 2 + scale * (down - ROWS / 2),
        )

    def colour(self, *place):
        script = """(canvas, [x, y]) => {
            const box = canvas.getBoundingClientRect();
            return [...canvas.getContext("2d").getImageData(x - box.x, y - box.y, 1, 1).data];
        }"""
        return self.node.evaluate(script, list(self.point(*place)))

    def drag(self, start, end):
        self.page.mouse.move(*self.point(*start))
        self.page.mouse.down()
        self.page.mouse.move(*self.point(*end), steps=3)
        self.page.mouse.up()


@pytest.fixture
def notebook(tmp_path):
    """The page with its kernel ready, every address that it asks for, and what goes wrong."""
    path, addresses, faults = chromium_path(), [], []
    with jupyter_lab(tmp_path, CELLS) as address, chromium(path) as browser:
        page = browser.new_page(viewport={"width": 1150, "height": 1100})
        page.set_default_timeout(PATIENCE * 1000)

        def only_ours(route):
            is_ours = urlsplit(route.request.url).netloc == urlsplit(address).netloc
            route.continue_() if is_ours else route.abort()

        page.context.route(re.compile("^https?:"), only_ours)
        page.context.on("request", lambda request: addresses.append(request.url))
        page.on("websocket", lambda socket: addresses.append(socket.url))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        # JupyterLab's own errors are not ours. A widget's script runs from a blob.
        page.on("pageerror", lambda e: "blob:" in (e.stack or "") and faults.append(e.stack))
        page.goto(address)
        page.get_by_text("Test | Idle").wait_for()
        yield page, addresses, faults


def run_cell(page, number):
    cell = page.locator(".jp-CodeCell").nth(number)
    cell.locator(".cm-content").click()
    page.keyboard.press("Control+Enter")
    return cell.locator(".jp-OutputArea")


def test_a_user_clicks_types_draws_and_gets_labels_with_no_other_host(notebook, tmp_path):
    from playwright.sync_api import expect

    page, addresses, faults = notebook
    viewer, canvas = run_cell(page, 0).locator(".sx-viewer"), Canvas(page)

    def settled():
        expect(viewer).to_have_attribute("aria-busy", "false")

    def press(name):
        viewer.get_by_role("button", name=name, exact=True).click()
        settled()

    def enter(label, text):
        viewer.get_by_label(label, exact=True).fill(text)
        page.keyboard.press("Enter")
        settled()

    settled()
    assert canvas.colour(5.5, 2.5) == [255, 255, 255, 255]
    assert canvas.colour(3.5, 2.5)[3] < 100
    page.mouse.click(*canvas.point(22.5, 12.5))
    expect(viewer.locator(".sx-pixel")).to_have_text("x = 544 m, y = 876 m")
    expect(viewer.locator(".sx-raw")).to_contain_text(MARKUP)

    enter("Recipe", MARKUP)
    expect(viewer.locator(".sx-error")).to_contain_text(MARKUP)
    enter("Recipe", "snv")
    expect(viewer.locator(".sx-error")).to_have_count(0)
    expect(viewer.locator(".sx-treated .sx-line")).to_have_count(1)

    press("One band")
    enter("Band", "1447")
    expect(viewer.get_by_label("Band", exact=True)).to_have_value("1440")
    assert canvas.colour(5.5, 2.5) == [253, 231, 36, 255]  # the top of viridis

    press("+")
    canvas.drag((20, 15), (28, 19))  # which is 4 and 2 pixels at this zoom
    page.mouse.move(*canvas.point(21, 16))
    expect(viewer.locator(".sx-hover")).to_have_text("x = 532 m, y = 874 m")
    press("All")

    press("Rectangle")
    viewer.get_by_label("Name of the next shape").press_sequentially("dd")  # deletes a cell
    canvas.drag((24.5, 8.5), (30.5, 11.5))
    settled()
    enter("Region name", MARKUP)
    press("Polygon")
    for corner in ((10, 14), (20.5, 14)):
        page.mouse.click(*canvas.point(*corner))
    page.mouse.dblclick(*canvas.point(10, 24.5))
    expect(viewer.locator(".sx-treated .sx-line")).to_have_count(3)
    settled()

    for scheme, is_light in (("light", "true"), ("dark", "false")):
        page.emulate_media(color_scheme=scheme)
        expect(page.locator("body")).to_have_attribute("data-jp-theme-light", is_light)
        expect(page.locator("#jupyterlab-splash")).to_have_count(0)
        paper, ink = (BRIGHT, DARK) if scheme == "light" else (DARK, BRIGHT)
        expect(viewer).to_have_css("background-color", paper)
        expect(viewer).to_have_css("color", ink)
        viewer.screenshot(path=tmp_path / f"{scheme}.png")

    output = run_cell(page, 1)
    expect(output).to_contain_text(re.compile("end|Error"))
    names, pixel, recipe, labels = output.inner_text().strip().splitlines()[-4:]
    assert (names, pixel, recipe) == (repr([MARKUP, "dd"]), "{'y': 17, 'x': 22}", "snv")
    y, x = np.mgrid[:ROWS, :COLUMNS] + 0.5
    expected = np.where((x > 10) & (y > 14) & (x + y < 34.5), 2, 0)
    expected[8:12, 24:31] = 1
    np.testing.assert_array_equal(np.array(labels.split()[1:-1], int), expected.ravel())

    assert viewer.locator("img").count() == 0
    assert faults == []
    hosts = {urlsplit(a.removeprefix("blob:")).netloc for a in addresses if a[:5] != "data:"}
    assert hosts == {urlsplit(page.url).netloc}


def test_an_overlay_has_a_legend_and_an_opacity_and_follows_the_view(notebook, tmp_path):
    from playwright.sync_api import expect

    page, _, faults = notebook
    viewer, canvas = run_cell(page, 0).locator(".sx-viewer"), Canvas(page)
    legend, opacity = viewer.locator(".sx-legend"), viewer.get_by_label("Opacity")
    orange = [230, 159, 0, 255]

    def colours(*places):
        expect(viewer).to_have_attribute("aria-busy", "false")
        return [canvas.colour(*place) for place in places]

    def press(name):
        viewer.get_by_role("button", name=name, exact=True).click()

    # The region is the 20 columns and 15 rows at the top left.
    corner = (19.5, 14.5), (20.5, 14.5), (19.5, 15.5)
    bare = colours(*corner)
    expect(opacity).to_be_hidden()
    run_cell(page, 2)
    expect(legend).to_have_text(f"region{MARKUP}")
    expect(legend.locator(".sx-swatch")).to_have_css("background-color", "rgb(230, 159, 0)")
    blended = 0.6 * np.array(orange) + 0.4 * np.array(bare[0])
    np.testing.assert_allclose(colours(*corner), [blended, *bare[1:]], atol=2)
    viewer.screenshot(path=tmp_path / "classes.png")
    opacity.fill("100")
    assert colours(*corner) == [orange, *bare[1:]]
    press("Overlay")
    assert colours(*corner) == bare
    press("Overlay")

    press("+")
    canvas.drag((20, 15), (28, 19))
    assert colours((27, 18), (29, 18), (27, 20)) == [orange, *bare[1:]]
    page.mouse.click(*canvas.point(27, 18))
    expect(viewer.locator(".sx-pixel")).to_have_text(f"x = 538 m, y = 872 m, region: {MARKUP}")
    press("All")

    run_cell(page, 3)
    expect(legend.locator(".sx-ramp")).to_have_count(1)
    assert colours((5.5, 2.5)) == [[253, 231, 36, 255]]
    viewer.screenshot(path=tmp_path / "numbers.png")
    run_cell(page, 4)
    expect(opacity).to_be_hidden()
    assert colours((5.5, 2.5)) == [[255] * 4]
    assert viewer.locator("img").count() == 0
    assert faults == []
