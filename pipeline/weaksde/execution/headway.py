"""Whether this process has seen a block finish. A job asks that at its time limit.

It stands apart from progress.py, so that a job imports little before it listens for signals.
"""

import threading

block_finished = threading.Event()
