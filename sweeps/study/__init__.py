"""From a study file and its overrides to validated points."""
