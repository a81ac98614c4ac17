"""Whether the formulas and the sampler here are those that began a store."""

from fractions import Fraction
from functools import cache

from weaksde.job.entries import TomlEntry
from weaksde.job.sde_table import read_sde
from weaksde.model.schemes import Scheme, built_in, presets
from weaksde.model.sde import SDE
from weaksde.program.digest import step_digest
from weaksde.program.runs import Runs
from weaksde.store.layout import DIGESTS_KEY, PROGRAM_DIGEST_KEY
from weaksde.store.store import Store
from weaksde.version import SAMPLER_VERSION

# Format 1 has no digests. These are of the schemes of the release that wrote it, on this SDE.
_SAMPLE_SDE = {
    "state": ["x", "y"],
    "drift": ["y - x^3", "t*x"],
    "diffusion": [["x^2", "y"], ["x + t", 1]],
    "x0": [1, 1],
    "T": 1,
}
_FORMAT_1_DIGESTS = {
    "EM": "1d4255e8da5a4713",
    "TS1": "bf8442f18316c93d",
    "BS1": "730d25253f260dee",
    "TE1": "9134d603335845c4",
    "FT1": "4836327c3b568f2d",
    "MS1": "7505e624f454ebb3",
    "BE": "1e54be866625109b",
    "PL2": "d80e5acab5859f48",
    "MT": "5884b0b1a99cf751",
    "TS2": "0972df68c2f3d102",
    "BS2": "dd4304cdb424ed69",
    "MS2": "d70c2f2c8392b55f",
}
_STANDS_FOR_FAMILY = {"euler": "FT1", "taylor": "MS2", "platen": "PL2", "implicit-euler": "BE"}


def conflicts(store: Store) -> list[str]:
    """A line for each reason why no block may be added here."""
    release, sampler = store.attributes["weaksde_version"], store.attributes["sampler_version"]
    if sampler not in range(1, SAMPLER_VERSION + 1):
        return [
            f"the store has sampler version {sampler}, from weaksde {release}, which this version "
            "of weaksde does not know"
        ]
    reasons = [
        f"the step of {scheme.name} has different formulas now than when the store was created "
        f"(weaksde {release})"
        for scheme in store.study.sampled_schemes
        if _is_unchanged(scheme, store) is False
    ]
    recorded = store.attributes.get(PROGRAM_DIGEST_KEY)
    if not reasons and recorded and recorded != store.program.digest:
        return [
            "this weaksde draws other random numbers, or measures other values, than the one that "
            f"created the store (weaksde {release})"
        ]
    return reasons


def unchecked_schemes(store: Store) -> list[str]:
    return [s.name for s in store.study.sampled_schemes if _is_unchanged(s, store) is None]


def _is_unchanged(scheme: Scheme, store: Store) -> bool | None:
    """None where the store does not say."""
    if DIGESTS_KEY in store.attributes:
        recorded: str | None = store.attributes[DIGESTS_KEY].get(scheme.name)
        return recorded == store.program.step_digests[scheme.name]
    name = scheme.preset or _STANDS_FOR_FAMILY.get(scheme.family)
    if name not in _FORMAT_1_DIGESTS or name not in presets():
        return None
    run, _ = Runs(_sample_sde()).of(built_in(name), Fraction(1))
    return _FORMAT_1_DIGESTS[name] == step_digest(run, 0.0)


@cache
def _sample_sde() -> SDE:
    return read_sde(TomlEntry("sde", _SAMPLE_SDE))[0]
