"""Run the benchmark suites. Run nothing else meanwhile."""

import argparse
import importlib
import json
import math
import os
import pkgutil
import platform
from pathlib import Path

import ssimfast
from bench import suites
from bench.harness import Report


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(names)} (default: all)")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the figures here")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(names):
        parser.error(f"unknown suite {unknown.pop()!r}: choose from {', '.join(names)}")

    machine = {"processor": processor(), "cores": os.cpu_count(), **ssimfast.show_config("dicts")}
    print(machine)
    report = Report()
    for report.suite in options.suites or names:
        print(f"\n== {report.suite}")
        importlib.import_module(f"bench.suites.{report.suite}").run(report)
    missed = [row["name"] for row in report.rows if row.get("met") is False]
    print("\nTargets missed:", "; ".join(missed) or "none")
    if options.json:
        rows = [
            {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in r.items()}
            for r in report.rows
        ]
        options.json.write_text(json.dumps({"machine": machine, "rows": rows}, indent=1))


if __name__ == "__main__":
    main()
