"""
Store the results that the pages show, so that they can be read without a build.

    python docs/refresh.py           run the notebooks, draw the figures and fill in the tables
    python docs/refresh.py --check   change nothing, and fail if any of those is stale

Both fail if a figure in the README differs from the results.
"""

import argparse
import base64
import inspect
import io
import re
import sys
from functools import cached_property
from pathlib import Path

import nbformat
import pandas as pd
import plots
from nbclient import NotebookClient
from PIL import Image
from PIL.PngImagePlugin import PngInfo

import panelcd

DOCS = Path(__file__).resolve().parent
# Text reads the same on every host, and makes a small diff. A picture's text describes its data.
SETUP = f"""
import os, sys, tempfile, warnings
folder = tempfile.TemporaryDirectory()
os.chdir(folder.name)  # for the files that the examples write
sys.path.insert(0, {str(DOCS)!r})
get_ipython().run_line_magic("matplotlib", "inline")
import matplotlib, pandas, panelcd, plots
warnings.simplefilter("ignore", panelcd.PanelWarning)
pandas.set_option("display.width", 110, "display.max_columns", 20)
formats = get_ipython().display_formatter
formats.active_types = ["text/plain", "image/png"]
plain = formats.formatters["text/plain"]
plain.for_type(matplotlib.figure.Figure, lambda found, out, _: out.text(plots.describe(found)))
plain.for_type(panelcd.TestResult, lambda found, out, _: out.text(str(found)))
matplotlib.rcParams["figure.dpi"] = {plots.DPI}
"""
BLOCK = re.compile(r"(<!-- (\w+): ([\w.]+)(?: ([^\n]*?))?? -->\n).*?(<!-- end -->)", re.DOTALL)


def markdown(table):
    rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def results_table(name, query):
    """Write a file of results, or the rows of it that a query picks."""
    path = DOCS / "results" / f"{name}.csv"
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    rows = table.loc[pd.read_csv(path).query(query).index] if query else table
    return markdown(rows.drop(columns="headline", errors="ignore"))


def readme_phrases():
    """Word each figure that the README repeats from the results."""

    def table(name, *keys):
        return pd.read_csv(DOCS / "results" / f"{name}.csv", thousands=",").set_index(list(keys))

    speed = table("benchmark", "work", "measure")["result"].sort_index()
    for gaps in ("balanced", "10% missing"):
        work = f"fit + CD, N = 5,000, T = 50, {gaps}"
        plm = speed[work, "times faster than plm"]
        linearmodels = speed[f"{work}, within", "times faster than linearmodels"]
        yield f"{plm:.0f} times faster than plm and {linearmodels:.0f} times faster"
    errors = table("scorecard_intervals", "nulls", "cov_type").loc["100 dependent"]
    dependence = table("scorecard_size", "response").loc["all"]
    for size in (dependence, errors.loc["spectral"], errors.loc["clustered"]):
        yield f"{size['median size']:g}% of the time in the median kind, and {size['highest']:g}%"


def first_line(found):
    return re.sub(r"`+", "`", inspect.getdoc(found).partition("\n")[0]).replace("|", r"\|")


def names_table(name, _):
    """List the public names of the package or of a class, each with what it is for."""
    owner = panelcd if name == "panelcd" else getattr(panelcd, name)
    names = getattr(owner, "__all__", None) or [n for n in dir(owner) if not n.startswith("_")]
    if owner is panelcd.PanelRegressionResults:
        names = [one for one in names if not hasattr(panelcd.PanelResiduals, one)]
    rows = []
    for one in names:
        found = inspect.getattr_static(owner, one)
        if isinstance(found, str | int | tuple | None):  # a field's default
            continue
        is_call = not isinstance(found, cached_property) and inspect.isroutine(found)
        name = f"{one}()" if is_call else one
        rows.append([f"`{name}`", first_line(getattr(owner, one))])
    return markdown(pd.DataFrame(rows, columns=["Name", "What it is"]))


def filled(text):
    """Write each block between its two comments anew."""
    kinds = {
        "table": results_table,
        "names": names_table,
        "text": lambda name, _: (DOCS / "results" / name).read_text(),
    }
    return BLOCK.sub(lambda m: f"{m[1]}\n{kinds[m[2]](m[3], m[4])}\n{m[5]}", text)


def small_png(data, description=""):
    buffer, info = io.BytesIO(), PngInfo()
    info.add_text("Description", description)
    picture = Image.open(io.BytesIO(data)).convert("RGB").quantize(64)
    picture.save(buffer, "png", optimize=True, pnginfo=info)
    return buffer.getvalue()


def executed(path):
    notebook = nbformat.read(path, 4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SETUP))
    NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True).execute()
    del notebook.cells[0]
    notebook.metadata.pop("language_info")
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = filled(cell.source)
            continue
        cell.execution_count -= 1
        cell.outputs = [one for one in cell.outputs if one.get("name") != "stderr"]
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = cell.execution_count
            if picture := output.get("data", {}).get("image/png"):
                small = small_png(base64.b64decode(picture))
                output.data["image/png"] = base64.b64encode(small).decode()
    return notebook


def in_words(notebook):
    """Give what a notebook shows. Its pictures count by their text, since pixels vary."""
    return [
        (cell.source, [o.get("text") or o.data["text/plain"] for o in cell.get("outputs", ())])
        for cell in notebook.cells
    ]


def fresh_files():
    """Yield each file, whether it is stale, and what it should hold."""
    for path in sorted(DOCS.glob("*.md")):
        text = filled(path.read_text())
        yield path, text != path.read_text(), text.encode()
    for name, draw in plots.FIGURES.items():
        path, figure, buffer = DOCS / "figures" / f"{name}.png", draw(), io.BytesIO()
        figure.savefig(buffer, dpi=plots.DPI)
        text = plots.describe(figure)
        is_stale = not path.exists() or Image.open(path).info.get("Description") != text
        yield path, is_stale, small_png(buffer.getvalue(), text)
    for path in sorted([*DOCS.glob("*.ipynb"), *DOCS.glob("examples/*.ipynb")]):
        notebook = executed(path)
        is_stale = in_words(notebook) != in_words(nbformat.read(path, 4))
        yield path, is_stale, nbformat.writes(notebook).encode() + b"\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    stale = {path: content for path, is_stale, content in fresh_files() if is_stale}
    names = ", ".join(path.name for path in stale)
    if stale and check:
        sys.exit(f"Stale: {names}. Run python docs/refresh.py, and reread the text beside them.")
    for path, content in stale.items():
        path.write_bytes(content)
    readme = " ".join((DOCS.parent / "README.rst").read_text().split())
    missing = [phrase for phrase in readme_phrases() if phrase not in readme]
    if missing:
        sys.exit(f"The README should say: {'; '.join(missing)}.")
    print(f"Rewrote {names}." if stale else "Every stored result is current.")


if __name__ == "__main__":
    main()
