"""Commands in real processes that need not load numba and scikit-learn again, which takes seconds."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.loaded"])


def run(arguments):
    arguments = [*map(str, arguments)]
    with tempfile.TemporaryDirectory() as scratch:
        streams = Path(scratch, "out"), Path(scratch, "err")
        process = _CONTEXT.Process(target=_main, args=(arguments, dict(os.environ), streams))
        process.start()
        process.join(200)
        process.kill()
        process.join()
        return subprocess.CompletedProcess(
            arguments, process.exitcode, *(path.read_text() for path in streams)
        )


def _main(arguments, environment, streams):
    from edgecm.cli.main import main

    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv = ["edgecm", *arguments]
    main()
