import ast
from pathlib import Path

import polon
from polon.report.troubleshooting import advice, entries


def texts_in(node):
    return {n.value for n in ast.walk(node) if isinstance(n, ast.Constant) and type(n.value) is str}


def codes_in(tree):
    """The first arguments of fail, note, say and Diagnostic, and what a ``code`` is set to."""
    for node in ast.walk(tree):
        match node:
            case ast.Call(
                func=ast.Attribute(attr="fail" | "note") | ast.Name(id="say" | "Diagnostic"),
                args=[first, _, *_],
            ):
                assert texts_in(first) or ast.unparse(first) == "code", ast.unparse(node)
                yield from texts_in(first)
            case ast.Assign(targets=[ast.Name(id="code")], value=value):
                yield from texts_in(value)
            case ast.Assign(targets=[ast.Tuple(elts=names)], value=value):
                for place in (i for i, name in enumerate(names) if ast.unparse(name) == "code"):
                    for row in (each for each in ast.walk(value) if isinstance(each, ast.Tuple)):
                        yield from texts_in(row.elts[place])


def test_the_page_has_an_entry_for_each_code_and_no_other():
    sources = [path.read_text("utf-8") for path in Path(polon.__file__).parent.rglob("*.py")]
    codes = {code for text in sources if "Diagnostic" in text for code in codes_in(ast.parse(text))}
    assert {"uncoded", "dip", "empty_window", "poor_fit"} <= codes
    assert codes == entries().keys()


def test_each_entry_is_a_cause_and_a_remedy_that_a_report_can_carry():
    for code, (cause, remedy) in advice(entries()).items():
        assert cause.startswith("<em>Cause.</em> "), code
        assert remedy.startswith("<em>Remedy.</em> "), code
        assert not any(mark in cause + remedy for mark in ("`", "**", "](")), code
    assert advice(["a later code"]) == {}
