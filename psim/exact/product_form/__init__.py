"""The exact means and laws of a product form."""
