import os
from pathlib import Path

# Compiled kernels are shared by all test processes, and stay out of the user's own cache.
os.environ.setdefault("WEAKSDE_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "kernels"))
