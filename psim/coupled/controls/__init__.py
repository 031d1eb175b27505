"""Control variates for lagged pairs: the drifts come from the compiled step itself."""
