"""Errors that stop a sweep which had good input. Finished work is kept, and the same command resumes it."""

from psim.errors import PsimError


class StoreError(PsimError):
    """The result folder cannot be written, or a file in it is damaged."""


class ClusterError(PsimError):
    """The cluster was lost, or none of its workers can be used."""
