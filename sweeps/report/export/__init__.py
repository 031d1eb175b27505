"""Figures and tables as files of their own, for papers and spreadsheets."""
