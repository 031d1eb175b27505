"""Lay config groups, included files, the study and its overrides over each other, into one config and one grid."""
