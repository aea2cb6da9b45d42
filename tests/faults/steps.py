"""Finds the writes of a use case as it runs, and fails a chosen one. Other work goes on undisturbed."""

import errno
import inspect
import io
import os
import re
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

WRITE = re.compile(r'\s*(INSERT INTO|UPDATE|DELETE FROM) "?(\w+)')
FILE_CALLS = ((tempfile, "mkstemp"), (os, "fsync"), (os, "link"), (os, "unlink"), (os, "replace"))
COMMIT = "COMMIT"


class Steps:
    """A step is a name and its count within one call, such as ("UPDATE logs", 2)."""

    def __init__(self, use_case, target=None, fail=None):
        self.seen, self.struck = [], False
        self._code, self._target, self._fail = inspect.unwrap(use_case).__code__, target, fail
        self._call, self._counts = None, Counter()

    def take(self, name, act, error, connection=None):
        call = sys._getframe()
        while call and call.f_code is not self._code:
            call = call.f_back
        if call is None or self.struck:
            return act()
        if call is not self._call:
            self._call, self._counts = call, Counter()
        self._counts[name] += 1
        step = name, self._counts[name]
        if step not in self.seen:
            self.seen.append(step)
        if step != self._target:
            return act()
        self.struck = True
        return self._fail(act, error, connection)

    @contextmanager
    def watching(self, store):
        with ExitStack() as stack:
            for owner, name, stand_in in (*self._in_database(store), *self._in_files()):
                stack.enter_context(patch.object(owner, name, partial(stand_in, getattr(owner, name))))
            yield self

    def _in_database(self, store):
        dialect = store.database.writer.dialect
        error = dialect.loaded_dbapi.OperationalError("disk I/O error")

        def execute(real, cursor, statement, *more):
            act = partial(real, cursor, statement, *more)
            write = WRITE.match(statement)
            return self.take(" ".join(write.groups()), act, error, cursor.connection) if write else act()

        def commit(real, pooled):
            return self.take(COMMIT, partial(real, pooled), error, pooled.dbapi_connection)

        yield from ((dialect, "do_execute", execute), (dialect, "do_executemany", execute))
        yield dialect, "do_commit", commit

    def _in_files(self):
        error, take = OSError(errno.EIO, "Input/output error"), self.take

        class File(io.FileIO):
            def write(self, data):
                return take("write", partial(super().write, data), error)

        def call(name, real, *arguments, **options):
            return take(name, partial(real, *arguments, **options), error)

        def fdopen(real, descriptor, *mode, **options):
            return File(descriptor, "w") if mode == ("wb",) else real(descriptor, *mode, **options)

        yield from ((owner, name, partial(call, name)) for owner, name in FILE_CALLS)
        yield os, "fdopen", fdopen


def lost(act, error, connection):
    """The write is not made, and reports an error. A commit that is lost has rolled back."""
    if connection and act.func.__name__ == "do_commit":
        connection.rollback()
    raise error


def landed(act, error, connection):
    """The write is made, and reports an error all the same."""
    act()
    raise error
