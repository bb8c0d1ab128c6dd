"""The flags of `dspg solve` that ask how sure the estimate is."""

import argparse
from typing import Any

from dspg_client.cli.common import count

_BY_DEFAULT = object()
# For each part of the request, the field that each flag sets. The flag that is named after the part asks for it.
_PARTS = {
    "bootstrap": {
        "bootstrap": "resamples",
        "bootstrap_kind": "kind",
        "bootstrap_level": "level",
        "block_length": "block_length",
        "differences": "differences",
    },
    "compare": {"compare": "permutations", "paired": "paired"},
    "edge_tests": {"edge_tests": "fdr"},
}


def add_uncertainty_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("how sure the estimate is")
    optional: dict[str, Any] = {"nargs": "?", "const": _BY_DEFAULT}
    group.add_argument("--bootstrap", type=count, metavar="N", help="repeat it on N resamples (1000)", **optional)
    group.add_argument(
        "--bootstrap-kind", choices=("rows", "blocks", "drop"), help="blocks for time series, drop for case dropping"
    )
    group.add_argument("--bootstrap-level", type=float, metavar="LEVEL", help="of the intervals (0.95)")
    group.add_argument("--block-length", type=count, metavar="ROWS", help="by default it is estimated")
    group.add_argument("--differences", type=count, metavar="N", help="compare the N strongest edges (200)")
    group.add_argument("--compare", type=count, metavar="N", help="test two tasks by N permutations (1000)", **optional)
    group.add_argument("--paired", action=argparse.BooleanOptionalAction, help="their rows are the same subjects")
    group.add_argument("--edge-tests", type=float, metavar="FDR", help="test each edge of a lasso (0.05)", **optional)
    group.add_argument(
        "--group", nargs="+", action="append", metavar="NAME", help="one group's variables, for bridge strength"
    )


def apply_uncertainty_flags(request: dict[str, Any], args: argparse.Namespace) -> dict[str, Any]:
    for part, fields in _PARTS.items():
        flags = {flag: value for flag in fields if (value := getattr(args, flag)) is not None}
        own = request.get(part)
        if own is None and part not in flags:
            if flags:
                raise ValueError(f"--{min(flags).replace('_', '-')} belongs to --{part}. Add that, or leave it out.")
        elif isinstance(own, dict | None):  # a field of the wrong type is left as it is, for validation to name
            seed = {} if args.seed is None or part == "edge_tests" else {"seed": args.seed}
            given = {fields[flag]: value for flag, value in flags.items() if value is not _BY_DEFAULT}
            request[part] = (own or {}) | given | seed
    return request


def with_groups(request: dict[str, Any], args: argparse.Namespace) -> dict[str, Any]:
    """A word is a variable's name, or else its index."""
    if not args.group:
        return request
    names = request["variables"] if isinstance(request.get("variables"), list) else []
    groups = [[int(word) if word.isdecimal() and word not in names else word for word in each] for each in args.group]
    return request | {"groups": groups}
