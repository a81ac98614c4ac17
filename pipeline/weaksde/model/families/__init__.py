"""Each module here defines one `FAMILY`, and is found without being listed anywhere."""

import importlib
import pkgutil
from functools import cache

from weaksde.model.family import Family


@cache
def families() -> dict[str, Family]:
    modules = (
        importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)
    )
    return {module.FAMILY.name: module.FAMILY for module in modules}
