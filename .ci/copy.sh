# Sourced: move to a temporary copy of the last commit, in an environment of its own.
set -euo pipefail
CHECKOUT=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
WORK=$(mktemp -d)
trap 'rm -rf "$WORK"' EXIT
git clone -q "$CHECKOUT" "$WORK/skpsem"
"${PYTHON:-python3}" -m venv "$WORK/venv"
source "$WORK/venv/bin/activate"
pip install -q --upgrade pip
cd "$WORK/skpsem"
export OPENBLAS_NUM_THREADS=1
