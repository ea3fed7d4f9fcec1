"""The exported calculator in Chromium, opened from disk, against the package's values."""

import itertools
import json
import os
import re
import shutil

import numpy as np
import pytest

import runstables as rt
from runstables._export import javascript

from ..support import CASES

pytestmark = pytest.mark.browser

TAB = "\ue004"
Z = [0.5, -1.25, 2.0, 3.5, 0.25, -0.75]


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or pytest.fail("needs chromium")
    flags = ["--headless", "--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND"]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):  # root cannot have the sandbox
        options.add_argument(flag)
    service = webdriver.ChromeService(shutil.which("chromedriver") or pytest.fail("needs a driver"))
    with webdriver.Chrome(options, service) as driver:
        yield driver


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "calculator.html"
    path.write_text(javascript.calculator("greater").text)
    return path.as_uri()


class Page:
    def __init__(self, browser, address):
        self.browser = browser
        self.address = address

    def open(self, fragment=""):
        self.browser.get("about:blank")
        self.browser.get(self.address + fragment)

    def __getitem__(self, name):
        return self.browser.find_element("id", name).text

    def type(self, name, text):
        field = self.browser.find_element("id", name)
        field.clear()
        field.send_keys(text)

    def paste(self, text):
        self.browser.execute_script(
            "pasted.value = arguments[0]; pasted.dispatchEvent(new Event('input'))", text
        )

    def count(self, selector):
        return len(self.browser.find_elements("css selector", selector))


@pytest.fixture
def page(browser, address):
    page = Page(browser, address)
    page.open()
    yield page
    assert [x for x in browser.get_log("browser") if x["level"] == "SEVERE"] == []


@pytest.mark.parametrize(("t", "n"), [(20, 1000), (9, 5), (17, 10), (70, 10**6), (900, 50)])
def test_the_address_gives_the_p_value(page, t, n):
    page.open(f"#t={t}&n={n}")
    assert float(page["pvalue"]) == pytest.approx(rt.pvalue(t, n), rel=6e-5, abs=0)
    assert float(page["significance"]) == pytest.approx(rt.significance(t, n), abs=0.006)
    assert float(page["critical"]) == pytest.approx(rt.critical_value(0.05, n), rel=6e-5)
    assert page.count("#curve circle") == page.count("#curve .line") == 1


def test_an_underflow_is_shown_as_a_limit(page):
    page.open("#t=5000&n=100")
    assert (page["pvalue"], page["significance"]) == ("< 1e-300", "> 37")


def test_the_keyboard_reaches_every_field_and_the_address_follows(page):
    for text in ("31,5", "200", "1e-3"):
        page.browser.switch_to.active_element.send_keys(TAB)
        page.browser.switch_to.active_element.send_keys(text)
    assert float(page["pvalue"]) == pytest.approx(rt.pvalue(31.5, 200), rel=6e-5)
    assert float(page["critical"]) == pytest.approx(rt.critical_value(1e-3, 200), rel=6e-5)
    shown = page["pvalue"], page["critical"]
    page.open("#" + page.browser.current_url.partition("#")[2])
    assert (page["pvalue"], page["critical"]) == shown
    page.browser.find_element("id", "alpha").send_keys(TAB)
    page.browser.switch_to.active_element.send_keys("2\n-1")
    assert float(page["data-statistic"]) == 4


@pytest.mark.parametrize(
    ("field", "text", "cause"),
    [("n", "2.5", "whole number"), ("n", "1.000", "two ways"), ("t", "0x10", "must be a number")],
)
def test_a_bad_field_leaves_no_old_answer(page, field, text, cause):
    page.type(field, text)
    assert page["pvalue"] == "" and cause in page["lookup-problem"] and not page.count("#curve *")


def lines(pattern, header=""):
    return header + "".join(pattern.format(z=z, y=10 + 2 * z) + "\n" for z in Z)


@pytest.mark.parametrize(
    "text",
    [
        lines("{z}"),
        lines("{z}", "\nresidual\n").replace(".", ",").replace("-", "\u2212"),
        " ".join(map(str, Z)),
        ", ".join(map(str, Z)),
        lines("{y},10,2"),
        lines("{y} 10 2.0").replace(".", ","),
        lines("{y}\t10\t2\r", "Observed [V]\tExpected [V]\tSigma [V]\r\n").replace(".", ","),
        lines("2;a;10;{y}", '"sigma";"name";"model";"data"\n').replace(".", ","),
    ],
)
def test_pasted_data_give_the_result_of_the_package(page, text):
    page.paste(text)
    result = rt.runs_test(Z)
    assert (float(page["data-statistic"]), int(page["data-n"])) == (result.statistic, len(Z))
    assert float(page["data-pvalue"]) == pytest.approx(result.pvalue, rel=6e-5)
    assert "points 3 to 5" in page["data-account"] and page.count("#picture .run") == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1\n\n2", "Line 2: a cell is empty"),
        ("NaN\n1\n2", 'Line 1: "NaN" is not a number'),
        ("1\t0\t1\n1\t0\t0", "Line 2: sigma is 0"),
        ("1\t0\t1\n1\t0", "Line 2: the first row has 3 cells"),
        ("1\t2\n3\t4", "Line 1: there are 2 columns"),
        ("observed,expected\n12,10\n9,10", "Line 1: one column must be residuals"),
        ("x\ty\tsigma\n1\t2\t3", "Line 1: exactly one column must be named expected"),
        ("y\tmodel\terror [%]\n1\t2\t3", "not in percent"),
        ("1,234\t1,200\t30\n1,190\t1,200\t30", "could mark thousands"),
        ("1.5\n2,5", 'Line 2: "2,5" has a comma'),
        ("1 2 3", "three residuals, or one row"),
        ("1\n1e999", "Line 2: a number is too large"),
    ],
)
def test_doubtful_text_is_refused_with_its_line(page, text, cause):
    page.paste("1\n2")
    page.paste(text)
    assert cause in page["data-problem"] and page["data-pvalue"] == ""


def test_residuals_that_scatter_too_much_get_a_caution(page):
    z = np.random.default_rng(0).normal(size=200)
    for factor in (1, 2):
        page.paste("\n".join(map(str, factor * z)))
        assert ("Caution" in page["data-problem"]) == (factor == 2)


def test_text_stays_text(page):
    page.open("#t=<img src=x>&n=5")
    page.paste("residual<img>\n1\n2")
    assert "<img" in page["lookup-problem"] and "<img>" in page["data-account"]
    assert not page.count("img")


def test_the_page_fits_a_phone(page):
    size = {"width": 320, "height": 640, "deviceScaleFactor": 1, "mobile": True}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    page.paste(lines("{z}", "w" * 200 + "\n"))
    assert page.browser.execute_script("return document.documentElement.scrollWidth") <= 320


PASTES = [
    *json.loads((CASES / "keywords" / "pastes.json").read_text()),
    {"text": "Run 7, channel 3\ngain: 2.5\n\nData,Model,Error\n10,9,1\n12,9,1\n8,9,1\n", "T": 10},
    {"text": "My nice title\ny fit sigma\n10 9 1\n# a remark\n12 9 1\n8 9 1", "T": 10},
    {"text": "# y,model,yerr\n10.0 9 1\n12.0 9 1\n8.0 9 1", "T": 10},
    {"text": "1,05\n-0,5\n3,0", "T": 9},
    {"text": "y\tfit\terror\noops\t9\t1\n12\t9\t1\n8\t9\t1", "says": "line 2"},
]


@pytest.mark.parametrize("case", PASTES, ids=lambda case: case["text"][:30])
def test_the_page_reads_what_the_command_reads(page, cli, write, case):
    page.paste(case["text"])
    command = cli("test", write(case["text"]), "--json")
    if "T" in case:
        assert float(page["data-statistic"]) == command.json["statistic"] == case["T"]
        assert int(page["data-n"]) == command.json["n"]
    else:
        said = command.err if command.status else "caution " * bool(command.json["cautions"])
        assert re.search(case["says"], page["data-problem"], re.I), page["data-problem"]
        assert re.search(case["says"], said, re.I), said


@pytest.mark.parametrize(
    ("text", "alpha", "sigmas"),
    [("5 sigma", 2.866516e-7, 5), ("5%", 0.05, 1.64), ("0,01", 0.01, 2.33)],
)
def test_alpha_in_sigmas_and_in_percent(page, text, alpha, sigmas):
    page.type("alpha", text)
    assert float(page["critical"]) == pytest.approx(rt.critical_value(alpha, 1000), rel=6e-5)
    assert f"{sigmas:.2f} sigma" in page["level"]


def test_the_address_after_a_paste_has_its_answer_and_not_its_data(page):
    page.paste(lines("{z}"))
    shown = page["data-pvalue"]
    fragment = page.browser.current_url.partition("#")[2]
    assert re.fullmatch(r"t=16\.31250*&n=6", fragment)
    page.open(f"#{fragment}")
    assert page["pvalue"] == shown


def test_the_answers_return_after_back_and_an_empty_field_says_what_it_needs(page):
    page.type("pasted", "2\n-1")
    page.browser.get("about:blank")
    page.browser.back()
    page.browser.execute_async_script("setTimeout(arguments[0], 50)")
    assert float(page["data-statistic"]) == 4
    page.open("#t=&n=5")
    assert "Enter T" in page["lookup-problem"]


@pytest.mark.parametrize(("t", "factor"), [(20, 1), (1500, 1e7)])
def test_on_a_phone_the_answer_is_in_view_and_labels_do_not_overlap(page, t, factor):
    size = {"width": 360, "height": 640, "deviceScaleFactor": 1, "mobile": True}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    page.open(f"#t={t}&n=1000")
    page.paste("\n".join(map(str, factor * np.random.default_rng(0).normal(size=12_000))))
    boxes = (
        "return [...document.querySelectorAll(arguments[0])].map((x) => x.getBoundingClientRect())"
    )
    (answer,) = page.browser.execute_script(boxes, "#data-pvalue")
    assert answer["top"] >= 0 and answer["bottom"] <= 640
    labels = page.browser.execute_script(boxes, "svg text")
    assert min(max(x["height"], x["width"]) for x in labels) >= 13
    assert all(0 <= x["left"] < x["right"] <= 360 for x in labels)
    for a, b in itertools.combinations(labels, 2):
        across = min(a["right"], b["right"]) - max(a["left"], b["left"])
        assert min(across, min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])) <= 0
