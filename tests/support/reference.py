"""Independent reference values: `EXACT[name]` holds a network and its expected metrics, `OTHER` the rest."""

from pathlib import Path

import yaml

import psim

_VALUES = yaml.safe_load(Path(__file__).with_name("reference_values.yaml").read_text())
EXACT = _VALUES["exact"]
OTHER = _VALUES["other"]


def reference_network(name):
    return psim.Network.from_dict(EXACT[name]["network"])


def reference_metrics(name):
    """The expected values by their spelling, such as `cpu.mean_jobs`."""
    expected = EXACT[name]["expected"]
    return {f"{station}.{metric}": value for station in expected for metric, value in expected[station].items()}
