"""Raising an exception at a chosen line of a learner's work."""

import sys


class Cut(BaseException):
    """As KeyboardInterrupt, which would end the test session."""


def cut_at(line, work):
    """Raise at the `line`-th line that `work` runs in `learners`. False if it has fewer."""
    seen = 0

    def trace(frame, event, _):
        nonlocal seen
        if not frame.f_globals.get("__name__", "").startswith("learners."):
            return None
        seen += event == "line"
        if seen == line:
            raise Cut
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    except Cut:
        return True
    finally:
        sys.settrace(before)
    return False
