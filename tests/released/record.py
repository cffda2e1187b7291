"""Record the interface of a release of skpsem, and the results of 0.1.0.

Run it with a Python that has the release installed, once for a new one or to add cases:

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
    if source.parent == TESTS.parent:
        sys.exit(f"{source} is the working copy. Install a release in an environment of its own.")
    sys.path.insert(0, str(TESTS))
    from released import fits, interface, results

    file = interface.FOLDER / f"interface_{skpsem.__version__}.json"
    file.write_text(json.dumps(interface.describe(), indent=1) + "\n")
    if skpsem.__version__ == "0.1.0":
        results.save({case: results.run(case) for case in fits.CASES})
    print(f"Recorded {skpsem.__version__} from {source}.")


if __name__ == "__main__":
    main()
