#!/usr/bin/env bash
# Cross-builds a wheel for another platform, installs it there, and tests it under emulation.
#
#     tools/cross/test.sh windows|arm PYTHON [PYTEST ARGUMENT ...]
#
# PYTHON is this machine's, with pip. The platform's own file, beside this one, names its Debian
# packages, its conda and wheel platforms, and a `translation` of its Python's answers for Meson.
# Its function `prepare` writes $emulated, which runs that Python as a command of this machine.
set -euo pipefail
cd "$(dirname "$0")/../.."
platform=$1 python=$2
shift 2
unset PYTHONDONTWRITEBYTECODE  # or every start compiles SciPy again, under emulation

work=$PWD/build/$platform
prefix=$work/python
emulated=$prefix/bin/emulated
version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
pip=("$python" -m pip --disable-pip-version-check --quiet)
# shellcheck source=/dev/null
. "tools/cross/$platform.sh"
install=("${pip[@]}" install --root-user-action ignore --no-compile --upgrade --target "$site"
  --only-binary :all: "${wheel_platforms[@]/#/--platform=}")
mapfile -t packages < <("$python" tools/requirements.py test)
packages+=("${more_packages[@]}")

step() { printf '\n== %s (at %d s)\n' "$1" $SECONDS; }

get_tools() {
  local package missing=()
  for package in "${debian_packages[@]}"; do
    dpkg-query -Wf '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} = 0 ] || sh tools/apt-install.sh "${missing[@]}"
}

get_python() {
  local conda
  if ! conda=$(command -v micromamba || command -v mamba || command -v conda); then
    printf 'Python for %s comes from conda-forge. Run this line, then make again:\n\n    %s\n\n' \
      "$conda_platform" '"${SHELL}" <(curl -L micro.mamba.pm/install.sh)' >&2
    exit 1
  fi
  rm -rf "$work"
  mkdir -p "$work"
  CONDA_SUBDIR=$conda_platform "$conda" create --yes --quiet --prefix "$prefix" \
    --override-channels --channel conda-forge "python=$version"
  mkdir -p "$prefix/bin"
  "${install[@]}" "${packages[@]}"
  prepare
  chmod +x "$emulated"
  # pip's own build environment would take its packages for the other platform.
  "$python" -m venv --without-pip "$work/builder"
  "${pip[@]}" --python "$work/builder" install --no-compile build meson-python ninja numpy patchelf
}

build_wheel() {
  # Meson asks the other Python where its headers are. f2py writes the same C everywhere, so it
  # runs here.
  cat >"$work/ask-python" <<END
#!/usr/bin/env bash
set -o pipefail
[ "\$1" != -m ] || exec python3 "\$@"
"$emulated" "\$@" | sed -E '$translation'
END
  chmod +x "$work/ask-python"
  printf "[constants]\nwork = '%s'\nversion = '%s'\n" "$work" "${version/./}" >"$work/paths.ini"
  rm -rf "$work/wheel"
  PATH=$work/builder/bin:$PATH _PYTHON_HOST_PLATFORM=${wheel_platforms[0]} \
    python -m build --wheel --no-isolation --skip-dependency-check --outdir "$work/wheel" \
    "-Csetup-args=--cross-file=$work/paths.ini" \
    "-Csetup-args=--cross-file=$PWD/tools/cross/$platform.ini" \
    "-Cbuild-dir=$work/objects" "-Ccompile-args=-j${JOBS:-2}" \
    >"$work/build.log" 2>&1 || { tail -n 40 "$work/build.log"; exit 1; }
  "${install[@]}" --no-deps "$work"/wheel/*.whl
  ls "$work"/wheel/*.whl
}

step "Tools and Python $version for $platform"
get_tools
recipe=$(echo "$work" "$version" "${packages[@]}" | cat - "tools/cross/$platform".* | cksum)
if [ "$(cat "$work/recipe" 2>/dev/null)" != "$recipe" ]; then
  get_python
  echo "$recipe" >"$work/recipe"
fi
step "The wheel"
build_wheel
step "The reproductions"
"$emulated" -m reproductions --out "build/$platform/tables" | tail -n 4
step "The tests"
"$emulated" -m pytest -q -p no:cacheprovider "$@"
step "Passed"
