"""The book on paper."""

import base64
import io
import os
import re
import sys
from pathlib import Path

import numpy as np
import pypdf
import pytest
from bs4 import BeautifulSoup
from PIL import Image

import refugia as rf

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT / "book" / "print"))
import make_pdf  # noqa: E402


@pytest.fixture(scope="module")
def site():
    if not (ROOT / "_build" / "html" / "index.html").exists():
        (pytest.fail if "CI" in os.environ else pytest.skip)("The site is not built. Run make book first.")
    return ROOT / "_build" / "html"


def test_the_book_keeps_every_figure_and_ends_with_every_solution(site):
    parts = make_pdf.documents()[make_pdf.BOOK]
    web = "".join((site / f"{name}.html").read_text("utf-8") for _, names in parts for name in names)
    web, paper = (BeautifulSoup(text, "html.parser") for text in (web, make_pdf.document(site, parts)))
    figures = [sorted(image["alt"] for image in each.select("article img")) for each in (web, paper)]
    assert figures[0] == figures[1] != []
    assert paper.select("details > summary") and not paper.select("details:not(:has(> summary))")
    solutions = paper.select("article")[-1].select(".solution")
    assert len(solutions) == len(paper.select(".solution")) == len(web.select("details.solution")) > 20
    assert all(re.match(r"\d+\. \w", solution.h3.text) for solution in solutions)
    code = ["".join(cell.text for cell in each.select(".cell_input")) for each in (web, paper)]
    assert "claims." in code[0] and not re.search(r"claims\.\w+\(", code[1]) and "Show the code" not in paper.text


def test_a_handout_points_to_the_pages_of_its_solutions(browser, site):
    text = make_pdf.document(site, make_pdf.documents()["sambath2013"])
    pages = pypdf.PdfReader(io.BytesIO(make_pdf.printed(browser, text))).pages
    words = [re.sub(r"\s", "", page.extract_text()) for page in pages]
    soup = BeautifulSoup(text, "html.parser")
    titles = [re.sub(r"\s", "", next(heading.strings)) for heading in soup.select(".solution > h3")]
    pointers = [int(number) for page in pages for number in re.findall(r"on\s+page\s*(\d+)", page.extract_text())]
    assert len(pointers) == len(titles) > 3 and "\\frac" not in "".join(words)
    assert all(title in words[number - 1] for title, number in zip(titles, pointers))
    assert words[pointers[0] - 1].startswith(f"{pointers[0]}Solutions")  # the page number comes first


def test_a_loop_is_printed_as_its_last_frame(browser, site, monkeypatch):
    shown = []
    monkeypatch.setattr("refugia.plot.export.display", lambda data, **_: shown.append(data["text/html"]))
    model = rf.loads('[reactions]\nu = "1"\n[diffusion]\nu = 1')
    rf.plot.loop(rf.simulate(model, (4, 4), 1, 1, initial={"u": 0}, frames=2).u, "Title", "Caption", "Alt")
    still = base64.b64decode(re.search(r'srcset="[^,]+,([^"]+)', shown[0])[1])
    head = make_pdf.document(site, [("", {"book/glossary": ""})]).partition("<body>")[0]
    (image,) = pypdf.PdfReader(io.BytesIO(make_pdf.printed(browser, head + shown[0]))).pages[0].images
    expected = Image.open(io.BytesIO(still)).convert("RGB")
    assert np.abs(np.array(image.image.convert("RGB"), int) - np.array(expected)).mean() < 3


@pytest.mark.parametrize("body", ['<img src="absent.png">', r'<div class="math">\[\frac{1\]</div>'])
def test_what_cannot_be_drawn_stops_the_printing(browser, site, body):
    head = make_pdf.document(site, [("", {"book/glossary": ""})]).partition("<body>")[0]
    with pytest.raises(rf.RefugiaError, match="cannot be drawn"):
        make_pdf.printed(browser, head + body)
