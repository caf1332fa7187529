#!/bin/sh
# Makes sure that the given Python can build the package. Installs what is missing through apt
# where that needs no password, and otherwise prints the line to run.
set -eu
python=${1:-python3}

has() { command -v "$1" >/dev/null 2>&1; }

if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
  echo "claimcounts needs Python 3.11 or later. Name one, as in: make run PYTHON=python3.12" >&2
  exit 1
fi

missing=
has "${FC:-gfortran}" || missing="gfortran"
has "${CC:-cc}" || missing="$missing gcc"
version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
include=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
[ -f "$include/Python.h" ] || missing="$missing python$version-dev"
"$python" -c 'import ensurepip' 2>/dev/null || missing="$missing python$version-venv"
missing=${missing# }
[ -n "$missing" ] || exit 0

if has apt-get; then
  # shellcheck disable=SC2086
  exec sh "$(dirname "$0")/apt-install.sh" $missing
elif has dnf; then line="sudo dnf install gcc gcc-gfortran python3-devel"
elif has zypper; then line="sudo zypper install gcc gcc-fortran python3-devel"
elif has pacman; then line="sudo pacman -S gcc gcc-fortran"
elif has apk; then line="sudo apk add build-base gfortran python3-dev"
elif has brew || [ "$(uname)" = Darwin ]; then line="brew install gcc"
else line="conda install -c conda-forge c-compiler gfortran"
fi
printf 'The build needs %s. Run this line, then make again:\n\n    %s\n\n' "$missing" "$line" >&2
exit 1
