"""Record the interface and the results of skpsem 0.1.0.

Run it with a Python that has that release installed, and only to add cases:

    python tests/released/record.py

It refuses to record the working copy, which the records are there to check.
"""

import json
import sys
from pathlib import Path

import skpsem

TESTS = Path(__file__).resolve().parents[1]


def main():
    source = Path(skpsem.__file__).resolve().parent
    if skpsem.__version__ != "0.1.0" or source.parent == TESTS.parent:
        sys.exit(f"{source} is not the released 0.1.0. Install that in an environment of its own.")
    sys.path.insert(0, str(TESTS))
    from released import fits, interface, results

    interface.FILE.write_text(json.dumps(interface.describe(), indent=1) + "\n")
    results.save({case: results.run(case) for case in fits.CASES})
    print(f"Recorded {len(fits.CASES)} cases from {source}.")


if __name__ == "__main__":
    main()
