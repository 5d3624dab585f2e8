import argparse
import sys

from benchmarks.drills import faults, limits, pair, soak


def main() -> None:
    parser = argparse.ArgumentParser(prog="drill", description="Put Outgate through faults, on loopback.")
    parser.add_argument("name", nargs="?", choices=["faults", "short", "pair", "limits", "soak"])
    parser.add_argument("--minutes", type=float, default=20, help="the soak's length (default: 20)")
    parser.add_argument(
        "--check-once", action="store_true", help="check invariants only after the last fault"
    )
    asked = parser.parse_args()
    if not 0 < asked.minutes <= soak.MAX_MINUTES:
        parser.error(f"a soak takes over 0 and up to {soak.MAX_MINUTES} minutes")
    drills = {
        "faults": lambda: faults.run(check_once=asked.check_once),
        "short": faults.run_short,
        "pair": pair.run,
        "limits": limits.run,
        "soak": lambda: soak.run(asked.minutes),
    }
    problems = 0
    for name in [asked.name] if asked.name else ["faults", "pair", "limits"]:
        print(f"\n## {name}\n", flush=True)
        for problem in drills[name]():
            problems += 1
            print(f"FAILED: {problem}", flush=True)
    if problems:
        sys.exit(f"\n{problems} of the checks failed.")
    print("\nEvery check passed.")


main()
