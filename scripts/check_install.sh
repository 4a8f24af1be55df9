#!/usr/bin/env bash
# Install the package from a wheel and from a git URL, and run the demo outside the checkout.
# The argument is a Python that already has the dependencies.
set -euo pipefail
python=$1
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"$python" -m pip wheel --quiet --no-deps --wheel-dir wheels "$checkout"
for source in wheels/*.whl "git+file://$checkout"; do
    target=$(mktemp -d "$scratch/site.XXXX")
    "$python" -m pip install --quiet --no-deps --target "$target" "$source"
    export PYTHONPATH=$target
    "$python" -c 'import sys, ndar_bayes; assert ndar_bayes.__file__.startswith(sys.argv[1])' "$target"
    "$python" -c 'import ndar_bayes; assert ndar_bayes.read_model("dgp1").params'
    "$python" -c 'import ndar_bayes; assert len(ndar_bayes.datasets.wind().data)'
    "$target/bin/ndar" --version
    (cd "$target" && find ndar_bayes -type f -not -path '*/__pycache__/*' | sort) >"files.$(basename "$target")"
done
# Both hold the same files, so one demo serves for both.
diff files.*
"$target/bin/ndar" demo ecb >demo.txt 2>errors.txt || { cat errors.txt; exit 1; }
grep -q 'Distance behind the best model' demo.txt
echo "ndar demo ran from the installed package"
