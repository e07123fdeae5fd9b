"""Files that are nested without end are refused."""

import pytest

import vamjax as vj
from vamjax._cases.case import Case
from vamjax._core.nesting import DEEPEST, parse_toml

NESTED = {
    "arrays": lambda n: "a = " + "[" * n + "]" * n,
    "inline tables": lambda n: "a = " + "{ a = " * n + "1" + " }" * n,
    "dotted keys": lambda n: "a." * n + "a = 1",
    "quoted keys": lambda n: "\"a\" . 'b' . " * (n // 2) + "a." * (n % 2) + "a = 1",
    "headers": lambda n: "[" + ".".join("a" * n) + "]",
    "mixed": lambda n: "a." * 20 + "a = " + "[" * (n - 20) + "]" * (n - 20),
}


@pytest.mark.parametrize("nested", NESTED.values(), ids=NESTED)
def test_a_case_is_refused_beyond_the_stated_depth(nested, cli, tmp_path):
    assert parse_toml(nested(DEEPEST))
    for depth in (DEEPEST + 1, 100_000):
        (tmp_path / "case.toml").write_text("version = 1\n" + nested(depth))
        code, _, err = cli("run", "case.toml")
        assert code == 2 and "more than 64 deep" in err


def test_text_comments_and_long_lists_are_not_nesting():
    dots = "a." * 200
    text = f'# {dots}\na = \'{dots}\'\nb = """\n{dots}"""\nc = {[0.5] * 200}'
    assert parse_toml(text) == {"a": dots, "b": dots, "c": [0.5] * 200}


def test_kernels_within_kernels_work_up_to_the_limit(tmp_path):
    def model(wrappers):
        kernel = '{ type = "Scaled", multiplier = 2, kernel = ' * wrappers
        kernel += '{ type = "Sum", rate = 1 }' + " }" * wrappers
        head = 'version = 1\ndimensionless = true\n[model]\ntype = "Aggregation"\n'
        (tmp_path / "case.toml").write_text(f"{head}kernel = {kernel}")
        return Case.load(tmp_path / "case.toml").model()

    assert model(DEEPEST - 2).kernel(0.5, 0.5) == 2.0 ** (DEEPEST - 2)
    with pytest.raises(vj.InputError, match="64 deep"):
        model(DEEPEST - 1)


@pytest.mark.parametrize("depth", [DEEPEST + 1, 100_000])
def test_a_saved_fit_is_refused_beyond_the_same_depth(depth, tmp_path):
    model = "[" * depth + "]" * depth
    text = f'{{"format": "vamjax fit", "format_version": 1, "model": {model}}}'
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(vj.InputError, match=r"fit\.json: .* 64 deep"):
        vj.Fit.load(tmp_path / "fit.json")
