"""The result folder: a journal of finished work, and the tables derived from it."""
