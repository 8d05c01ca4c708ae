#!/usr/bin/env bash
# Installs the last commit outside the checkout, in each form named, and runs the demo from it.
set -euo pipefail

root=$(git rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone -q "$root" source
python -m build --sdist --outdir dist source >/dev/null

forms=("$@")
[ $# -gt 0 ] || forms=(wheel sdist git)
for form in "${forms[@]}"; do
  case $form in
    wheel)
      python -m pip wheel -q --no-deps --wheel-dir dist dist/*.tar.gz
      target=$(echo dist/*.whl)
      ;;
    sdist) target=$(echo dist/*.tar.gz) ;;
    git) target="git+file://$root" ;;
    *) echo "No form $form. Choose from wheel, sdist and git." >&2; exit 2 ;;
  esac
  python -m venv "$form"
  "$form/bin/pip" install -q --no-cache-dir "$target"
  "$form/bin/volsmith" demo | tail -n 1
  echo "The demo runs from the $form."
done
