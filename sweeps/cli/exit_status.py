"""How the command ends, if not with 0."""

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
