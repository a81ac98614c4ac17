import tomllib

from hypothesis import given
from hypothesis import strategies as st

import weaksde
from support.cli import ROOT
from weaksde.job.files import as_toml

VALUES = st.recursive(
    st.text() | st.integers() | st.floats(allow_nan=False) | st.booleans(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=12,
)
TABLES = st.dictionaries(st.text(), VALUES, min_size=1, max_size=3)


def test_a_job_is_printed_as_it_was_typed():
    typed = (ROOT / "jobs" / "quickstart.toml").read_text().partition("\n\n")[2]
    assert as_toml(weaksde.load_job("quickstart").job) == typed


@given(TABLES, st.dictionaries(st.text(), TABLES, min_size=1, max_size=2))
def test_any_tables_read_back(sde, schemes):
    job = {"sde": sde, "schemes": schemes}
    assert tomllib.loads(as_toml(job)) == job
