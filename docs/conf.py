"""Sphinx's settings. The site loads nothing from the network."""

import subprocess
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import runstables

project = "runstables"
author = "The runstables developers"
release = runstables.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
smartquotes = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False

html_theme = "furo"
html_title = f"runstables {release}"
html_show_copyright = False
html_math_renderer = "mathml"


def _as_mathml(display):
    """Browsers typeset MathML themselves, so the pages need no script for it."""

    def visit(writer, node):
        formula = convert(node.astext(), display=display)
        if display == "block":
            formula = f'<div class="math-wrapper" style="padding: 0.5em 0">{formula}</div>'
        writer.body.append(formula)
        raise nodes.SkipNode

    return visit, None


def _run_the_gallery(app):
    """Each script draws its picture, and what it prints is kept beside that."""
    root = Path(app.srcdir).parent
    folder = root / "build" / "gallery"
    folder.mkdir(parents=True, exist_ok=True)
    for script in sorted((root / "examples" / "gallery").glob("*.py")):
        printed = subprocess.check_output([sys.executable, script], cwd=folder)
        (folder / f"{script.stem}.txt").write_bytes(printed)


def _export_the_calculator(app):
    """It is a page of the site, and the same file that `runstables export html` writes."""
    page = Path(app.outdir) / "calculator.html"
    page.parent.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "runstables", "export", "html", "--out", page]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def setup(app):
    app.connect("builder-inited", _export_the_calculator)
    app.connect("builder-inited", _run_the_gallery)
    app.add_html_math_renderer("mathml", _as_mathml("inline"), _as_mathml("block"))
