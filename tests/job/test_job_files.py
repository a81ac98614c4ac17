import codecs
import re
from fractions import Fraction

import pytest

import weaksde
from support.cli import JOB, invoke, write_job
from support.problems import scalar, study
from weaksde.job.compare import differences


def assert_means_the_clean_job(path, folder):
    clean, found = weaksde.load_job(write_job(folder, name="clean.toml")), weaksde.load_job(path)
    assert differences(clean, found) == []
    assert found.samples == 5003


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + JOB.encode(),
        *(JOB.encode(encoding) for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(JOB.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n", " \t\n\n")),
        JOB.replace(" ", "\u00a0").encode(),
        re.sub('"(.*?)"', r"“\1”", JOB).encode(),
        ("# Itô, in a legacy code page\n" + JOB).encode("cp1252"),
        JOB.replace("sigma", "σ").replace("x - x^3", "x − x³").replace(" * ", "·").encode(),
        JOB.replace('"TS1", "TS2"', '"ts1", " Ts2"').replace("5003", '"5.003e3"').encode(),
        re.sub(r'\[+("[^",]*"|0\.1)\]+', r"\1", JOB).encode(),
        JOB.replace('["1/4", "1/8", "1/16"]', '[0.0625, "2**−2", "T/8"]').encode(),
        JOB.replace("0.1 }", '"a/10", a = "b", b = 1 }').encode(),
    ],
    ids=lambda content: "",
)
def test_other_spellings_mean_the_clean_job(content, tmp_path):
    (tmp_path / "other.toml").write_bytes(content)
    assert_means_the_clean_job(tmp_path / "other.toml", tmp_path)


@pytest.mark.parametrize(
    "name", ["lambda", "gamma", "beta", "S", "N", "E", "I", "e", "h", "dW1", "µ"]
)
def test_parameters_may_have_any_name(name, tmp_path):
    assert_means_the_clean_job(write_job(tmp_path, "sigma", name), tmp_path)


@pytest.mark.parametrize("count", ["1e8", '"10^8"', "100_000_000", '"100_000_000"', '"10⁸"'])
def test_counts(count, tmp_path):
    assert weaksde.load_job(write_job(tmp_path, "5003", count)).samples == 10**8


def test_a_pasted_minus_in_a_number(tmp_path):
    assert weaksde.load_job(write_job(tmp_path, "[0.1]", "[−1e−1]")).sde.x0 == (-0.1,)


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    (tmp_path / "job.toml").write_bytes(JOB.replace("x^3", "x³").encode("cp1252"))
    with pytest.raises(weaksde.InputError, match=r"line 3: this is not UTF-8 text\. Save it as"):
        weaksde.load_job(tmp_path / "job.toml")


OWN = 'step = "2^-8"\n[schemes.mine]\n'


@pytest.mark.parametrize(
    ("old", "new", "phrases"),
    [
        ("drift", "drfit", ["sde.drfit", "Did you mean drift?"]),
        ("[study]", "[studie]", ["studie", "Did you mean study?"]),
        ("x0 = [0.1]", "", ["sde.x0: missing", "x0 = [0.1]"]),
        ("x0 = [0.1]", "x0 = [0.1, 2]", ["sde.x0", "entries is 2, but must be 1"]),
        ("x0 = [0.1]", "x0 = [nan]", ["sde.x0[0]", "finite"]),
        ("x - x^3", "2x", ["sde.drift[0]", "2*x"]),
        ("sigma *", "sigm *", ["sde.diffusion[0][0]", "Did you mean sigma?"]),
        ('x^2"]]', 'x^2"], [1]]', ["sde.diffusion", "one row"]),
        ("T = 1", "T = 0", ["sde.T", "above zero"]),
        ("T = 1", "T = true", ["sde.T", "number"]),
        ("T = 1", "T = 1\nT = 2", ["line 7", "once"]),
        ("sigma = 0.1", 'sigma = "sigma"', ["sde.parameters.sigma", "depends on itself"]),
        ("sigma = 0.1", "sigma = 0.1, x = 1", ["sde.state[0]", "Choose another"]),
        ('"TS1"', '"TS3"', ["study.schemes[0]", "Did you mean TS"]),
        ('"TS1"', '"ts2"', ["study.schemes[1]", "twice"]),
        ('"1/4"', "4", ["study.steps[0]", "not numbers of steps"]),
        ('"1/4"', "0.3", ["study.steps[0]", "Use 0.296875 or 0.30078125"]),
        ('"1/4"', '"2^-8"', ["study.steps[0]", "not coarser"]),
        ('"1/4"', "1/4", ["line 11", "in quotes"]),
        ('"2^-8"', "1e-12", ["reference.step", "1e+09 steps"]),
        ('["cos(x)"]', "[]", ["study.observables", "1 to 32"]),
        ("5003", "0.5", ["study.samples", "whole number"]),
        ("5003", "1e14", ["study.samples", "1e+13"]),
        ("5003", '"9^9^9^9"', ["study.samples", "too large"]),
        ("samples = 5003", "", ["study.samples: missing"]),
        ("seed = 1", "seed = -1", ["study.seed", "from 0"]),
        ('scheme = "TS2"', "exact = [1]", ["reference", "either"]),
        ('scheme = "TS2"\nstep = "2^-8"', "exact = [1, 2]", ["reference.exact", "each observable"]),
        ('step = "2^-8"', OWN + 'base = "BS2"\nalpha = 3', ["schemes.mine.alpha", "unknown key"]),
        ('step = "2^-8"', OWN + 'base = "TS2"\ntheta = 2', ["schemes.mine.theta", "0 or 1"]),
        ('step = "2^-8"', OWN + 'family = "euler"\nT3 = "z"', ["schemes.mine.T3", "T1, T2"]),
        ('step = "2^-8"', OWN + 'family = "euler"\nmap = "x"', ["schemes.mine.map", "norm_z"]),
        ('step = "2^-8"', OWN + 'map = "z"', ["schemes.mine", "family"]),
    ],
)
def test_a_bad_job_names_the_key_and_the_fix_and_makes_no_store(old, new, phrases, tmp_path):
    result = invoke("run", write_job(tmp_path, old, new), "--store", tmp_path / "s", status=2)
    assert [phrase for phrase in phrases if phrase not in result.stderr] == []
    assert result.stdout == ""
    assert not (tmp_path / "s").exists()


def test_the_limits_on_size():
    def system(d, entry):
        names = [f"x{i}" for i in range(d)]
        rows = [[entry(names, i, r) for r in range(d)] for i in range(d)]
        return {"state": names, "drift": [0] * d, "diffusion": rows, "x0": [1] * d, "T": 1}

    product = "*".join(f"sin({k}*x)" for k in range(1, 200))
    for sde, phrase in [
        (system(65, lambda *_: 0), "at most 64 variables"),
        (scalar("x+" * 3000 + "x", 1, 1, 1), "5,000 characters"),
        (scalar(product, 1, 1, 1), "limit of 40,000"),
    ]:
        with pytest.raises(weaksde.InputError, match=phrase):
            study(sde, "TS2", 0.5, 1, [0])


def test_the_shipped_jobs_have_the_papers_sizes():
    others = "quickstart", "heston", "langevin", "moments", "strong-orders"
    others += "log-ode", "multilevel", "invariant-measure", "discrete-increments"
    others += "mckean-vlasov", "propagation-of-chaos", "kuramoto", "tula", "gibbs", "stiff-start"
    found = {name: weaksde.load_job(name) for name in weaksde.shipped_jobs() if name not in others}
    assert {name: (job.samples, job.reference_step) for name, job in found.items()} == {
        "case-1": (3 * 10**6, Fraction(1, 2**13)),
        "case-1-small-steps": (10**8, Fraction(1, 10**6)),
        "case-2": (3 * 10**6, Fraction(1, 2**13)),
        "fitzhugh-nagumo": (2 * 10**6, Fraction(1, 1000)),
        "linear-noise": (2 * 10**6, Fraction(1, 1000)),
    }
