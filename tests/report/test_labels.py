"""Titles, symbols and units, from the study file to figures, tables and LaTeX."""

import re
import string
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser
from support import SHOP, written
from typesetting import compiled

import optq
from optq import catalogue
from optq.report import style
from optq.results.labels import Label, Labels
from optq.study import labels
from optq.table import Table
from optq.table.latex import MATH_COMMANDS, as_latex
from optq.table.symbols import symbol

LABELLED = (
    SHOP
    + r"""
[labels]
service_rate = { unit = "1/h" }
holding = { title = "holding cost", symbol = 'C_h', unit = "€/h" }
waiting = "lost output"
cost.service = "wages"
"p_failed(n)" = { symbol = '\pi_n' }
[sweeps.a]
vary = { holding = [10, 20.5, 300], machines = [4, 6] }
show = ["cost", "p_failed(2)"]
"""
)


@pytest.mark.parametrize(
    ("typed", "latex"),
    [
        ("μ", r"$\mu $"), ("µ₁", r"$\mu _{1}$"), (r"$\lambda_{eff}$", r"$\lambda _{\mathrm{eff}}$"),
        ("P_busy", r"$P_{\mathrm{busy}}$"), (r"\bar{W}_q", r"$\bar{W}_{q}$"), ("r'", r"$r^{\prime}$"),
        ("ζ^{(1)}", r"$\zeta ^{(1)}$"), ("E[N]", "$E[N]$"), ("μ_v_1", r"$\mu _{v,1}$"),
    ],
)  # fmt: skip
def test_symbols(typed, latex):
    assert symbol(typed).latex == latex


def test_any_symbol_that_is_accepted_can_be_drawn_and_compiled():
    accepted = [symbol(text) for text in (*MATH_COMMANDS, *string.punctuation.translate(dict.fromkeys(b'\\^_{}$`"')))]
    pieces = [*"ab1_^{}()' %#&~\"μé€", "xy", r"\bar", r"\mathrm", r"\mu", r"\input", "₁", "²", "$"]

    @settings(max_examples=250)
    @given(st.lists(st.sampled_from(pieces), max_size=6).map("".join))
    def collect(text):
        try:
            accepted.append(symbol(text))
        except optq.InputError as error:
            assert "Write a symbol such as" in str(error)

    collect()
    assert len(accepted) > 180
    with style.styled():
        for found in {found.drawn for found in accepted}:
            MathTextParser("path").parse(found)
    assert not any(r"\input" in found.latex for found in accepted)
    compiled("\n\n".join(found.latex for found in accepted))


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a ≠ b", r"a $\neq$ b"), ("1½", r"1$\frac{1}{2}$"), ("10³", r"10\textsuperscript{3}"),
        ("c₁", r"c\textsubscript{1}"), ("Łódź", r"\L{}\'{o}d\'{z}"), ("a--b", "a-{}-b"), ("20°", r"20\textdegree{}"),
    ],
)  # fmt: skip
def test_a_character_keeps_its_meaning_in_latex(text, latex):
    assert as_latex(text) == latex


def test_every_character_compiles_and_a_lost_one_is_noticed():
    with pytest.warns(optq.Notice, match="no font for ≮ 修"):
        assert as_latex("≮修") == "{[U+226E]}{[U+4FEE]}"
    blocks = (range(0x20, 0x250), range(0x370, 0x400), range(0x1E00, 0x1F00), range(0x2000, 0x2300))
    compiled("\n\n".join(as_latex(chr(code)) for block in blocks for code in block))


def test_letters_that_the_fonts_lack_are_noticed():
    with pytest.warns(optq.Notice, match="fonts lack 修 理"):
        style.label("修理 λ")
    with warnings.catch_warnings(action="error"):
        style.label("Задержка λ é")


def test_a_label_is_broken_only_between_words():
    assert style.label("mealpy:OriginalGWO (population = 100)", 12).split("\n")[0] == "mealpy:OriginalGWO"


@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        ("3 * idle", "3 (I_0 + I)"),
        ("1 / 2 * rate", "1/2 · μ"),
        ("2 * rate ** 2 - 1", "2 μ^2 − 1"),
        ("-3 * 4", "−3 · 4"),
        ("rate ** -(n + 1) * rate", "μ^{−(n + 1)} μ"),
    ],
)
def test_formulas_in_symbols(formula, plain):
    assert Labels(labels.read({"rate": {"symbol": "μ"}, "idle": {"symbol": "I_0 + I"}})).formula(formula) == plain


@pytest.mark.parametrize("name", catalogue.entries("models"))
def test_the_catalogue_gives_each_symbol_to_one_name(name):
    symbols = [label.symbol for label in labels.of_model(catalogue.model_class(name)).values() if label.symbol]
    assert len(symbols) == len(set(symbols)) > 0


def test_labels_reach_figures_and_tables_and_are_stored():
    study = optq.load_study(written(LABELLED))
    results = study.run("out")
    upper, lower = optq.figures(results.sweeps["a"], study.labels)["sweep"].axes
    assert lower.get_xlabel() == "holding cost, $C_{h}$ (€/h)" and lower.get_ylabel().endswith("$π_{2}$")
    assert [text.get_text() for text in upper.get_legend().get_texts()] == ["$N$ = 4", "$N$ = 6"]
    out = optq.write_report(optq.load_results("out"), "out").parent
    assert r"service rate, $\mu $ (1/h)" in (out / "tables/design.tex").read_text("utf-8")
    assert re.search("lost output.*\nwages", (out / "tables/cost_by_term.tex").read_text("utf-8"))
    assert "service_rate," in (out / "tables/design.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ('mean_faild = "a"', "Did you mean 'mean_failed'"),
        ('holding = { titel = "a" }', "Did you mean 'title'"),
        ("holding = 3", "Give a title in quotes"),
        (r"holding = { symbol = '\input{x}' }", r"\input, which optq does not know"),
        (r'holding = { symbol = "\beta" }', "single quotes"),
        (r'holding = { symbol = "\nu" }', "single quotes"),
        ("holding = { symbol = 'L_{q' }", "braces"),
    ],
)
def test_a_wrong_label_is_refused(command, line, said):
    done = command("solve", written(f"{SHOP}[labels]\n{line}\n"))
    assert done.status == 2 and "line 21: labels." in done.err and said in done.err, done.err


def test_a_two_way_sweep_is_a_grid():
    problem = optq.Problem(lambda a=1.0, b=1.0: {"y": a**3 / b})
    (grid,) = optq.sweep(problem, {"b": [1, 8], "a": [1, 2.5, 10]}, "y").displayed()
    assert grid.columns == ["a", "b = 1", "b = 8"]
    assert grid.cells() == [["1.0", "1.00", "0.12"], ["2.5", "15.62", "1.95"], ["10.0", "1000.00", "125.00"]]


def test_decimal_points_line_up():
    table = Table("", ["x"], [[1.25], [10.5], [3]])
    assert re.findall(r"\$.*(?= \\\\)", table.to_latex()) == ["$1.25$", r"$10.5$\phantom{0}", r"$3$\phantom{.00}"]


@pytest.mark.parametrize("pasted", ["2 ⋅ µ² ÷ p(3) ⩽ 1", "2 × µ^2 ∕ p( 3 ) ≤ 1"])
def test_a_formula_is_typeset_from_every_spelling_that_is_parsed(pasted):
    labels = Labels({"µ": Label(symbol="m"), "p(n)": Label(symbol="P_n")})  # the micro sign, which is parsed as mu
    assert labels.formula(pasted) == labels.formula("2 * µ ** 2 / p(3) <= 1") == "2 · m^2/P_3 ≤ 1"
