"""The way in and out of the command. Help and bad usage need no numerical library."""

import argparse
import types
import warnings
from collections.abc import Sequence

from survglm.cli._console import say
from survglm.cli._messages import reworded
from survglm.cli._parser import make_parser
from survglm.errors import SurvglmError, SurvglmWarning

# A formula sees the variables of the nearest caller outside survglm. This one has none to name.
_in_empty_scope = types.FunctionType(
    (lambda call: call()).__code__.replace(co_varnames=("<call>",)), {}
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or those of the process, and return its exit code."""
    args, run = argparse.Namespace(traceback=False), None
    try:
        args, unknown = make_parser().parse_known_args(argv)
        if unknown:
            hint = " Put the formula in quotes." * (not unknown[0].startswith("-"))
            args.refuse(f"unknown arguments: {' '.join(unknown)}.{hint} See --help.")
        from survglm.cli._command import Run

        run = Run(args)
        with warnings.catch_warnings():
            warnings.simplefilter("always", SurvglmWarning)
            warnings.showwarning = run.warn
            return _in_empty_scope(run.execute)
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    except BrokenPipeError:
        return 141
    except Exception as error:
        if args.traceback:
            raise
        if isinstance(error, SurvglmError):
            say(f"error: {reworded(str(error), run is not None and run.reading)}")
        elif isinstance(error, OSError):
            name = f"{error.filename}: " if error.filename else ""
            say(f"error: {name}{error.strerror or error}")
        elif isinstance(error, MemoryError):
            say("error: There is not enough memory. Use fewer cuts or covariates.")
        else:
            say(f"internal error: {error!r}. Run it again with --traceback, and report that.")
            return 4
        return 1
