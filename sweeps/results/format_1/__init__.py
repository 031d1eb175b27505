"""Read a folder of format 1 that has no tables, since its run was killed or is still going.

Format 1 stored the work but not the rows. Which work belongs to a point, and whether it is enough, followed from the
code of release 0.1.0. This package is a frozen copy of those decisions: never change what it computes. The rows then
come from today's `Sampler.conclude`, so the estimates are those of the release, and the intervals and doubts today's.

It relies on three rules, which tests/results/test_released_formats.py guards:

- `Sampler.layout` and `Sampler.conclude` keep understanding the plans and tallies of released versions. New columns
  appear only when a new plan's settings say so.
- `Network.to_dict` keeps spelling a network of that release as the release did, since work ids are hashes of it.
- `intervals` with `few_dips=0`, `shortfall` and `next_look` compute what they did in that release. Before you change
  that, copy the function here.
"""
