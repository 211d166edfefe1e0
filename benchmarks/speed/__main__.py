import argparse

from benchmarks import speed
from benchmarks.speed import serving, training, tree

PARTS = {
    "training": training.against_the_plain_way,
    "scaling": training.by_rows,
    "compiling": training.compiling,
    "tree": tree.against_exact,
    "latency": serving.latency,
    "load": serving.under_load,
    "soak": serving.soak,
    "large": serving.large_problems,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=speed.__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default, all")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()!r}")
    for part in chosen:
        print(f"\n## {part}", flush=True)
        PARTS[part]()
