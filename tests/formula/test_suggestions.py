"""The advice on a formula that cannot be read never changes the SDE."""

import pytest

from support.cli import invoke, write_job


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("t - t0", "set sde.t0"),
        ("i*x", "All values are real"),
        ("sec(x)", "1/cos(x)"),
        ("x*dt", "Leave out dt and dW"),
        ("x dW", "Leave out dt and dW"),
        ("-x(t)", "Write only x"),
        ("-x(t - 1)", "other times cannot be used"),
        ("x0", "sde.parameters"),
        ("xt", "sde.parameters"),
        ("sigma2", "sde.parameters"),
        ("E*x", "sde.parameters"),
        ("sinc(x)", "The functions are"),
        ("acot(x)", "The functions are"),
    ],
)
def test_no_suggestion_changes_the_sde(formula, advice, tmp_path):
    message = invoke("run", write_job(tmp_path, "x - x^3", formula), status=2).stderr
    assert advice in message
    assert "Did you mean" not in message
    assert "To multiply" not in message
