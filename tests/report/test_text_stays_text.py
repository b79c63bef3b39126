import pandas as pd

from hpcmodels.io.tables.writer import from_csv, to_csv
from hpcmodels.report.content import Chapter, Plot, Table
from hpcmodels.report.page import report_files
from hpcmodels.report.tables import to_latex

NAMES = ["=1+1", "<script>x</script>", r"50% & $\input{a}_b", "NA", "'=2"]
FRAME = pd.DataFrame({"name": NAMES, "value": [0.1 + 0.2, -1e-300, 3, 4, 5]})


def test_a_csv_holds_no_formula_and_reads_back_exactly():
    assert b"\n'=1+1," in to_csv(FRAME)
    pd.testing.assert_frame_equal(from_csv(to_csv(FRAME)), FRAME, check_exact=True)


def test_latex_commands_are_escaped():
    assert r"50\% \& \$\textbackslash{}input\{a\}\_b" in to_latex(FRAME)


def test_markup_is_escaped_in_the_page_and_in_figures():
    plot = Plot("plot", NAMES[1], lambda figure: figure.suptitle(r"$\nonsense$"))
    chapter = Chapter(NAMES[1], NAMES[1], [Table("table", NAMES[1], FRAME), plot])
    files = report_files(NAMES[1], NAMES[1], [chapter], NAMES[1])
    assert b"<script>" not in files["report.html"]
    assert files["figures/plot.png"].startswith(b"\x89PNG")
