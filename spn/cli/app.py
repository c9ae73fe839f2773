"""The list of commands, and the exit status of each kind of failure."""

import gc
import io
import os
import sys

from spn.cli.analyses import sample, stationary, transient
from spn.cli.causes import causes
from spn.cli.check import check
from spn.cli.convert import convert
from spn.cli.draw import draw
from spn.cli.edit import edit
from spn.cli.examples import examples
from spn.cli.fit import fit
from spn.cli.parsing import Command, run
from spn.cli.rng import rng
from spn.cli.studies import compare, sensitivity, sweep
from spn.cli.trace import trace
from spn.cli.warmup import warmup
from spn.errors import ModelError, UsageError, near_miss, printable
from spn.version import __version__

COMMANDS: list[Command] = [
    stationary,
    transient,
    sample,
    sweep,
    compare,
    sensitivity,
    causes,
    trace,
    check,
    warmup,
    fit,
    rng,
    draw,
    edit,
    convert,
    examples,
]


def overview() -> str:
    lines = [f"  {c.__name__:<13}{(c.__doc__ or '').splitlines()[0]}" for c in COMMANDS]
    return "\n".join(
        [
            "usage: spn COMMAND [FILE] [OPTIONS]",
            "",
            "Simulate and solve stochastic Petri nets and stochastic timed automata.",
            "",
            *lines,
            "",
            "'spn COMMAND --help' lists a command's options, and 'spn --version' the version.",
            "To begin: spn examples --copy nets && spn stationary nets/web_cluster.net",
        ]
    )


def _dispatch(arguments: list[str]) -> None:
    commands = {command.__name__: command for command in COMMANDS}
    name = arguments[0] if arguments else "--help"
    if name in commands:
        run(commands[name], arguments[1:])
    elif name in ("--help", "-h", "help"):
        print(overview())
        sys.exit(0 if arguments else 2)
    elif name == "--version":
        print(f"spn {__version__}")
    else:
        hint = near_miss(name, commands) or "See 'spn --help'."
        raise UsageError(f"there is no command '{name}'. {hint}")


def main(arguments: list[str] | None = None) -> None:
    """Run one command, by default this process's own, and exit."""
    if arguments is None:
        gc.set_threshold(200_000)  # loading makes many objects and few cycles
        # The streams and the solver have threads of their own, as many as --workers says.
        for library in ("OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM"):
            os.environ.setdefault(f"{library}_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Γ and ± must not fail on an ASCII terminal
            stream.reconfigure(errors="backslashreplace")
    try:
        _dispatch(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
        sys.exit(0)
    except ModelError as error:
        print(error, file=sys.stderr)
        sys.exit(1)
    except UsageError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # a reader such as `head` has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    finally:
        if arguments is None:
            gc.freeze()  # spares the last collection, as the process ends anyway
            _leave_compiler_behind()


def _leave_compiler_behind() -> None:
    """Python would wait for a compilation that the time limit or Ctrl-C cut off."""
    jit, ending = sys.modules.get("spn.engine.codegen.jit"), sys.exception()
    if jit and jit.busy() and isinstance(ending, SystemExit):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(int(ending.code or 0))
