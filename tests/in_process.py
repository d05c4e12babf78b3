"""The `forebay` command, run in this process."""

import io
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest.mock import patch

import pytest

from adapters.cli import main
from adapters.series import forget_files


@dataclass(frozen=True)
class Result:
    status: int
    out: str
    err: str

    def refuses(self, *phrases):
        assert self.status == 2, self
        assert all(phrase in self.err for phrase in phrases), self.err

    def lines(self, start):
        return [line for line in (self.out + self.err).splitlines() if line.startswith(start)]

    @property
    def suggested(self):
        return [shlex.split(line)[1:] for line in self.lines("  forebay ")]


def run_forebay(*arguments):
    out, err = io.StringIO(), io.StringIO()
    forget_files()
    with (
        patch.object(sys, "argv", ["forebay", *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    return Result(ending.value.code or 0, out.getvalue(), err.getvalue())
